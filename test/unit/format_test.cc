// Files outlive the code that wrote them: a change to the bytes here needs a new format version.
#include "log_support.h"
#include "mmrel/log/abridged.h"
#include "mmrel/log/directory.h"
#include "mmrel/log/order.h"

namespace mmrel::test {
namespace {

using FormatTest = LogTest;

Page from_hex(std::string text) {
  std::erase(text, ' ');
  Page bytes;
  for (size_t at = 0; at < text.size(); at += 2) {
    bytes.push_back(static_cast<std::byte>(std::stoi(text.substr(at, 2), nullptr, 16)));
  }
  return bytes;
}

TEST_F(FormatTest, TheRootPageOfAllVersions) {
  RootPage root = empty_root(0x0807060504030201);
  root.head.generation = 9;
  root.sorted_sequence = 10;
  root.horizon = 11;
  root.directory = PageNumber{12};
  root.strands[0] = PageNumber{13};
  const Bytes bytes = std::as_bytes(std::span(&root, 1));
  EXPECT_EQ(Page(bytes.begin(), bytes.end()),
            from_hex("4d4d524c 0500 0100 0102030405060708 09000000 ffffffff"
                     "0a00000000000000 0b000000 0c000000 01000000 00000000 0d000000" +
                     std::string(size_t{15} * 8, 'f')));

  for (const int version : {0, 1, 2, 3, 4, 5, 6}) {
    root.head.version = static_cast<uint16_t>(version);
    EXPECT_EQ(check_root(root) == nullptr, version >= 1 && version <= 5);
  }
}

// The extent begins with the second record of one batch, and ends before the last of the next.
TEST_F(FormatTest, TheAdoptedRecordsOfVersionFive) {
  const Page batches = from_hex(
      "00000000 0a00 01 000000000000  01 8008 01 00  01 8010 01 00"
      "07000000 0e00 00 010000000000  02 8110 03 00 01 78  02 8108 03 00 01 79");
  Replay replay(segment_, Urgency::kWithinLimit, kHeapMemory);
  ASSERT_FALSE(replay.apply_adopted(PartitionId{2}, batches, {PageNumber{1}, 42, 25}));
  EXPECT_EQ(current_rows(segment_), (PlainRows{{2049, {7, {"x"}}}}));
}

TEST_F(FormatTest, TheStrandsOfVersionFour) {
  RootPage root = empty_root(0x0807060504030201);
  PageHead head = head_for(root.head, PageKind::kLog, PageNumber{9});
  head.strand = 2;
  EXPECT_EQ(page_of(std::as_bytes(std::span(&head, 1))),
            from_hex("4d4d524c 0500 02 02 0102030405060708 00000000 09000000"));

  for (const uint32_t count : {0, 1, 2, 16, 17}) {
    root.strand_count = count;
    root.head.version = 4;
    EXPECT_EQ(check_root(root) == nullptr, count >= 1 && count <= 16);
    root.head.version = 3;
    EXPECT_EQ(check_root(root) == nullptr, count == 1);
  }
}

TEST_F(FormatTest, TheAbridgedAppendOfVersionFour) {
  const Page earlier = from_hex("05000000 0400 00 000100000000  04 02 01 00");
  const Page batch = from_hex("06000000 0400 00 070100000000  04 03 01 00");
  for (const auto& [before, step] : {std::pair(Bytes(earlier), 8U), {Bytes(), 0x108U}}) {
    const AbridgedAppend abridged = AbridgedAppend::of(before, batch, 6);
    EXPECT_EQ(abridged.step, step);
    EXPECT_EQ(page_of(abridged.rest), from_hex("04 03 01 00"));
    const BatchHead head = abridged.head(before, 6).value();
    EXPECT_EQ(page_of(std::as_bytes(std::span(&head, 1))),
              page_of(Bytes(batch).first(sizeof head)));
  }

  for (const Page& whole :
       {from_hex("07000000 0400 00 070100000000  04 03 01 00"),  // of another xid
        from_hex("06000000 0400 01 070100000000  04 03 01 00"),  // frozen
        from_hex("06000000 0400 00 070100000000  04 03 01 00"    // two batches
                 "07000000 0400 00 080100000000  04 04 01 00"),
        Page()}) {
    const AbridgedAppend abridged = AbridgedAppend::of(earlier, whole, 6);
    EXPECT_EQ(abridged.step, 0U);
    EXPECT_EQ(page_of(abridged.rest), whole);
    EXPECT_FALSE(abridged.head(earlier, 6));
  }
}

TEST_F(FormatTest, TheRecordsOfVersionThree) {
  const RowId row = {PartitionId{1}, SlotId{2}};
  buffer_.add_key_set({KeySetId{300}, std::vector{Width{2}, Width::kVariable, Width{4}}, 7});
  buffer_.add_key_set_drop(KeySetId{9});
  buffer_.add_restart(0x80000010, std::vector<Xid>{0x80000007, 0x80000004});
  buffer_.add_key(by(5), row, KeySetId{300}, values_of({"ab", "xyz", std::nullopt}));
  buffer_.add_key(by(5), row, KeySetId{9}, {});
  append_all(buffer_);
  EXPECT_EQ(pages_.at(0), from_hex("00000000 2100 01 000000000000"
                                   "0b 00 07 ac02 07 03 020004"                    // a key set
                                   "0c 00 01 09"                                   // a drop
                                   "0d 00 10 11000000 10000080 07000080 04000080"  // a restart
                                   "05000000 1300 00 010000000000"
                                   "0a 8208 0a ac02 03 6162 04 78797a 00"  // a key
                                   "0a 8208 01 09"));                      // a member
  EXPECT_EQ(offsetof(OrderRoot, key_set), 168U);
}

TEST_F(FormatTest, TheCopyRecordOfVersionTwo) {
  const Layout& layout = layout_of(std::vector{Width{2}, Width::kVariable, Width::kVariable});
  buffer_.add_copy(by(5), {PartitionId{1}, SlotId{2}}, layout, values_of({"ab", "large", "z"}),
                   SlotId{7}, std::vector<uint16_t>{1});
  append_all(buffer_);
  EXPECT_EQ(pages_.at(0), from_hex("05000000 0c00 00 000000000000"
                                   "08 8208 08 07 01 01 02 6162 01 7a"));
}

TEST_F(FormatTest, TheBatchesAndRecordsOfVersionOne) {
  const Layout& layout = layout_of(std::vector{Width{2}, Width::kVariable, Width{1}});
  const RowId row = {PartitionId{1}, SlotId{2}};
  const Cell letter = "z";
  const ColumnValue changes[] = {{0, {}}, {2, value_of(letter)}};
  buffer_.add_open(kAlways, row.partition, layout);
  buffer_.add_insert(by(0x01020304), row, layout, values_of({"ab", "xyz", std::nullopt}));
  buffer_.add_update(by(0x01020304), row, layout, changes);
  buffer_.add_end(by(5), row, EndCause::kDeleted, {});
  buffer_.add_end(by(5), row, EndCause::kLeftTable, {});
  buffer_.add_end(by(5), row, EndCause::kMoved, {PartitionId{0}, SlotId{7}});
  buffer_.add_end(by(5), row, EndCause::kMovedKeyChange, row);
  buffer_.add_lock(by(6), row, LockMode::kKeyShare);
  buffer_.add_lock(by(6), row, LockMode::kShare);
  buffer_.add_lock(by(6), row, LockMode::kNoKeyExclusive);
  buffer_.add_lock(by(6), row, LockMode::kExclusive);
  sequence_ = 0x060504030200;
  append_all(buffer_);

  EXPECT_EQ(pages_.at(0), from_hex("00000000 0700 01 000203040506"  // a frozen batch
                                   "01 8008 03 020001"              // open
                                   "04030201 1200 00 010203040506"  // a transactional batch
                                   "02 8208 07 04 6162 03 78797a"   // insert
                                   "03 8208 03 01 04 7a"            // update
                                   "05000000 1700 00 020203040506"
                                   "04 8208 01 00"  // the four ends
                                   "04 8208 01 01"
                                   "04 8208 02 02 07"
                                   "04 8208 03 03 8208"
                                   "06000000 1400 00 030203040506"
                                   "06 8208 01 00"  // the four locks
                                   "06 8208 01 01"
                                   "06 8208 01 02"
                                   "06 8208 01 03"));
}

TEST_F(FormatTest, TheBinAndTheImageOfVersionFour) {
  const Layout& layout = layout_of(std::vector{Width{2}, Width::kVariable});
  const auto row = [](uint16_t slot) { return RowId{PartitionId{1}, SlotId{slot}}; };
  const Cell letter = "z";
  const ColumnValue change = {1, value_of(letter)};
  buffer_.add_open(kAlways, PartitionId{1}, layout);
  buffer_.add_insert(by(300), row(130), layout, values_of({"ab", "xy"}));
  buffer_.add_insert(by(300), row(1), layout, values_of({std::nullopt, ""}));
  buffer_.add_insert(by(300), row(2), layout, values_of({"cd", std::nullopt}));
  buffer_.add_update(by(7), row(130), layout, {&change, 1});
  buffer_.add_end(by(7), row(2), EndCause::kDeleted, {});
  buffer_.add_end(by(8), row(1), EndCause::kDeleted, {});
  EXPECT_EQ(page_of(sort().find(1)->bin.bytes()),
            from_hex("07 00 00"                        // author 0
                     "01 00 02 0200"                   // open
                     "829601 8201 06 00 6162 02 7879"  // three inserts, by 0 + 300
                     "02 01 02 01 00"
                     "02 02 03 02 6364"
                     "a39201 8201 03 02 01 7a"  // update, by 300 - 293
                     "04 02 01 00"              // end
                     "44 01 01 00"));           // end, by 7 + 1

  ASSERT_NO_FATAL_FAILURE(recover());
  Bin image(kHeapMemory);
  write_image(segment_.partition(PartitionId{1}), image, kHeapMemory);
  EXPECT_EQ(page_of(image.bytes()),
            from_hex("07 00 00  01 00 02 0200"           // open
                     "c903 8201 06 01 00 6162 01 7a"));  // under its last author, with a tag
}

TEST_F(FormatTest, TheAuthorsOfVersionThree) {
  const Page bin = from_hex(
      "07 00 00  01 00 01 00"
      "07 ac02 00  02 00 03 00 01 78  02 01 03 00 01 79"
      "07 07 00  03 01 03 00 01 7a");
  ASSERT_FALSE(Replay(segment_, Urgency::kWithinLimit, kHeapMemory).apply_bin(PartitionId{0}, bin));
  EXPECT_EQ(current_rows(segment_), (PlainRows{{0, {300, {"x"}}}, {1, {7, {"z"}}}}));
}

TEST_F(FormatTest, TheDirectoryOfVersionOne) {
  const Page bytes = from_hex(
      "00 00 00 00 00 00 00"      // a partition that was never opened
      "c801 02 03 04 01 ac02 02"  // six counts, and two extents
      "05 18 c801"
      "8001 20 09");
  Directory directory(kHeapMemory);
  ASSERT_FALSE(directory.decode(bytes, 129, 1));
  ASSERT_EQ(directory.size(), 2U);
  const DirectoryEntry& entry = directory[1];
  EXPECT_EQ((std::vector{entry.image_bytes, entry.image_rows, entry.rows, entry.changes, entry.ends,
                         entry.since}),
            (std::vector<uint64_t>{200, 2, 3, 4, 1, 300}));
  ASSERT_EQ(entry.extents.size(), 2U);
  EXPECT_EQ(entry.extents[1].page, PageNumber{128});
  EXPECT_EQ(entry.extents[1].offset, 32);
  EXPECT_EQ(entry.extents[1].size, 9);
  EXPECT_EQ(entry.inserts_end, 0U);
}

TEST_F(FormatTest, TheDirectoryOfVersionTwo) {
  const Page bytes = from_hex("c801 02 03 04 01 ac02 07 01 05 18 c801");
  Directory directory(kHeapMemory);
  ASSERT_FALSE(directory.decode(bytes, 129, 2));
  ASSERT_EQ(directory.size(), 1U);
  EXPECT_EQ(directory[0].since, 300U);
  EXPECT_EQ(directory[0].inserts_end, 7U);
  EXPECT_EQ(directory[0].stored_bytes(), 200U);
}

TEST_F(FormatTest, TheDirectoryOfVersionThree) {
  const Page bytes = from_hex(
      "02  09 07 00  ac02 08 02 0400"  // a key set of members only, and one of two columns
      "c801 02 03 04 01 ac02 07 01 05 18 c801");
  Directory directory(kHeapMemory);
  ASSERT_FALSE(directory.decode(bytes, 129));
  ASSERT_EQ(directory.key_sets().size(), 2U);
  EXPECT_EQ(directory.key_sets()[1].id, KeySetId{300});
  EXPECT_TRUE(std::ranges::equal(directory.key_sets()[1].widths(),
                                 std::vector{Width{4}, Width::kVariable}));
  ASSERT_EQ(directory.size(), 1U);
  EXPECT_EQ(directory[0].inserts_end, 7U);

  Vector<std::byte> encoded(kHeapMemory);
  directory.encode(encoded);
  EXPECT_EQ(Page(encoded.begin(), encoded.end()), bytes);
}

TEST_F(FormatTest, TheOrderOfVersionTwo) {
  const OrderEntry entries[] = {{16, 300}, {20, 298}, {32, 299}, {36, 304}};
  Vector<std::byte> stream(kHeapMemory);
  encode_order(entries, stream);
  EXPECT_EQ(Page(stream.begin(), stream.end()),
            from_hex("ac02"           // the first row
                     "08 03 01 02"    // codes rise by 4, and by 0, 1 and 0 times 8 more
                     "03 00 03 d801"  // rows by -2, and by 0, 3 and 7 more
                     "1000000000000000 0000000000000000"));
  EXPECT_EQ(
      (std::vector{offsetof(OrderRoot, environment_hash), offsetof(OrderRoot, entries),
                   offsetof(OrderRoot, size), offsetof(OrderRoot, first_page),
                   offsetof(OrderRoot, chained_entries), offsetof(OrderRoot, dictionary_size)}),
      (std::vector<size_t>{8, 16, 24, 32, 36, 40}));
}

// Where a writer cuts a record is its own choice, so pieces are pinned by reading them.
TEST_F(FormatTest, ThePiecesOfVersionOne) {
  pages_ = {from_hex("07000000 0900 00 000000000000"
                     "01 00 01 00"       // open
                     "05 00 02 00 03"),  // a piece: no nulls, a string of three bytes
            from_hex("07000000 0900 00 010000000000"
                     "05 00 01 78"       // another piece
                     "02 00 02 797a")};  // the rest, under the record's own kind
  ASSERT_NO_FATAL_FAILURE(recover());
  const PartitionGuard guard(segment_.partition(PartitionId{0}));
  ASSERT_EQ(guard.partition().used_count(), 1U);
  EXPECT_TRUE(row_holds(Row(guard, SlotId{0}), {"xyz"}));
}

// Writers fill partitions completely, so a larger slot would make existing files unreadable.
TEST_F(FormatTest, TheSlotsOfVersionOne) {
  EXPECT_EQ(kFrameSize, 32768U);
  EXPECT_EQ(layout_of(std::vector{Width{4}, Width{2}, Width{1}}).slot_size(), 24U);
  EXPECT_EQ(layout_of(std::vector{Width{16}, Width::kVariable}).slot_size(), 48U);
}

TEST_F(FormatTest, APageMustMatchItsRoot) {
  RootPage root = empty_root(7);
  EXPECT_STREQ(check_root(root), nullptr);
  const PageHead good = {kFileMagic, 1, PageKind::kLog, 0, 7, 0, PageNumber::kNone};
  EXPECT_STREQ(check_page(good, PageKind::kLog, root.head), nullptr);
  for (const size_t offset : {offsetof(PageHead, magic), offsetof(PageHead, version),
                              offsetof(PageHead, kind), offsetof(PageHead, file_id)}) {
    PageHead head = good;
    reinterpret_cast<std::byte*>(&head)[offset] ^= std::byte{1};
    EXPECT_STRNE(check_page(head, PageKind::kLog, root.head), nullptr) << offset;
  }
  // Only the directory is written anew with each generation.
  root.head.generation++;
  EXPECT_STREQ(check_page(good, PageKind::kLog, root.head), nullptr);
  PageHead directory = head_for(root.head, PageKind::kDirectory, PageNumber::kNone);
  EXPECT_STREQ(check_page(directory, PageKind::kDirectory, root.head), nullptr);
  directory.generation--;
  EXPECT_STRNE(check_page(directory, PageKind::kDirectory, root.head), nullptr);
}

TEST_F(FormatTest, VarintsOfEveryLengthComeBackUnlessCutShort) {
  for (int bits = 0; bits <= 64; bits++) {
    const uint64_t value = bits == 0 ? 0 : UINT64_MAX >> (64 - bits);
    std::byte bytes[kMaxVarintSize];
    const Bytes written(bytes, put_varint(bytes, value));
    EXPECT_EQ(written.size(), varint_size(value));
    EXPECT_EQ(ByteReader(written).varint(), value);
    ByteReader cut(written.first(written.size() - 1));
    EXPECT_EQ(cut.varint(), 0U);
    EXPECT_TRUE(cut.failed());
  }
}

}  // namespace
}  // namespace mmrel::test
