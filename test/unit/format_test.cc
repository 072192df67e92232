// Files outlive the code that wrote them: a change to the bytes here needs a new format version.
#include "log_support.h"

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

TEST_F(FormatTest, TheRootPageOfVersionOne) {
  RootPage root = empty_root(0x0807060504030201);
  root.head.generation = 9;
  root.settled_sequence = 10;
  root.settled_page = PageNumber{11};
  root.horizon = 12;
  root.logs[0] = PageNumber{13};
  const Bytes bytes = std::as_bytes(std::span(&root, 1));
  EXPECT_EQ(Page(bytes.begin(), bytes.end()),
            from_hex("4d4d524c 0100 0100 0102030405060708 09000000 ffffffff"
                     "0a00000000000000 0b000000 0c000000 ffffffff 01000000 0d000000" +
                     std::string(size_t{15} * 8, 'f')));
}

TEST_F(FormatTest, TheBatchesAndRecordsOfVersionOne) {
  const Layout& layout = layout_of(std::vector{Width{2}, Width::kVariable, Width{1}});
  const RowId row = {PartitionId{1}, SlotId{2}};
  const Cell letter = "z";
  const ColumnValue changes[] = {{0, {}}, {2, value_of(letter)}};
  buffer_.add_open(kAlways, row.partition, layout);
  buffer_.add_insert(by(0x01020304), row, layout, values_of({"ab", "xyz", std::nullopt}));
  buffer_.add_update(by(0x01020304), row, layout, changes);
  buffer_.add_end({5, BatchKind::kVoid, 1}, row, EndCause::kDeleted, {});
  buffer_.add_end({5, BatchKind::kVoid, 1}, row, EndCause::kLeftTable, {});
  buffer_.add_end({5, BatchKind::kVoid, 1}, row, EndCause::kMoved, {PartitionId{0}, SlotId{7}});
  buffer_.add_end({5, BatchKind::kVoid, 1}, row, EndCause::kMovedKeyChange, row);
  sequence_ = 0x060504030200;
  append_all(buffer_);

  EXPECT_EQ(pages_.at(0), from_hex("00000000 0700 01 000203040506"  // a frozen batch
                                   "01 8008 03 020001"              // open
                                   "04030201 1200 00 010203040506"  // a transactional batch
                                   "02 8208 07 04 6162 03 78797a"   // insert
                                   "03 8208 03 01 04 7a"            // update
                                   "05000000 1700 02 020203040506"  // a void batch
                                   "04 8208 01 00"                  // the four ends
                                   "04 8208 01 01"
                                   "04 8208 02 02 07"
                                   "04 8208 03 03 8208"));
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

TEST_F(FormatTest, APageMustMatchItsRoot) {
  RootPage root = empty_root(7);
  EXPECT_STREQ(check_root(root), nullptr);
  const PageHead good = {kFileMagic, 1, PageKind::kLog, 7, 0, PageNumber::kNone};
  EXPECT_STREQ(check_page(good, PageKind::kLog, root.head), nullptr);
  for (const size_t offset :
       {offsetof(PageHead, magic), offsetof(PageHead, version), offsetof(PageHead, kind),
        offsetof(PageHead, file_id), offsetof(PageHead, generation)}) {
    PageHead head = good;
    reinterpret_cast<std::byte*>(&head)[offset] ^= std::byte{1};
    EXPECT_STRNE(check_page(head, PageKind::kLog, root.head), nullptr) << offset;
  }
  root.log_count = 2;
  EXPECT_STRNE(check_root(root), nullptr);
}

TEST_F(FormatTest, VarintsOfEveryLengthComeBackUnlessCutShort) {
  for (int bits = 0; bits <= 64; bits++) {
    const uint64_t value = bits == 0 ? 0 : UINT64_MAX >> (64 - bits);
    std::byte bytes[kLongestVarint];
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
