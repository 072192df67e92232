#include "log_support.h"

namespace mmrel::test {
namespace {

using Numbers = std::vector<uint64_t>;

class LogReaderTest : public TextLogTest {
 protected:
  // Adds a strand, with a page for each list of sequence numbers.
  void add_strand(std::initializer_list<Numbers> pages) {
    std::vector<Page>& strand = strands_.emplace_back();
    for (const Numbers& numbers : pages) {
      Page& page = strand.emplace_back(numbers.size() * sizeof(BatchHead));
      for (size_t at = 0; at < numbers.size(); at++) {
        store_unaligned(&page[at * sizeof(BatchHead)],
                        BatchHead{10, 0, BatchKind::kTransactional, numbers[at] & kSequenceMask});
      }
    }
  }

  PagesInMemory source() const { return PagesInMemory({strands_.begin(), strands_.end()}); }

  // The numbers of the batches, up to any damage.
  Numbers read(uint64_t sorted, const StrandEnds& ends = kWholeLog) {
    PagesInMemory pages = source();
    LogReader log(pages, strands_.size(), sorted, ends);
    Numbers numbers;
    fault_ = log.for_each([&](const Batch& batch) {
      numbers.push_back(batch.head.sequence);
      return Fault{};
    });
    ends_seen_ = log.ends_seen();
    return numbers;
  }

  std::vector<std::vector<Page>> strands_;
  Fault fault_;
  StrandEnds ends_seen_{};
};

TEST_F(LogReaderTest, MergesStrandsAndSkipsWhatIsSorted) {
  add_strand({{1, 4}, {5}, {9}});
  add_strand({});
  add_strand({{}, {3, 6, 7}, {8}});
  add_strand({{0, 2}});
  EXPECT_EQ(read(4), (Numbers{4, 5, 6, 7, 8, 9}));
  EXPECT_FALSE(fault_);
  EXPECT_EQ(ends_seen_, (StrandEnds{10, 0, 9, 3}));
}

TEST_F(LogReaderTest, EachStrandHasItsOwnEnd) {
  add_strand({{0, 2}, {5}});
  add_strand({{1, 3, 4}});
  EXPECT_EQ(read(0, {6, 2}), (Numbers{0, 1, 2, 5}));
  EXPECT_EQ(read(0, all_ending_at(4)), (Numbers{0, 1, 2, 3}));
  EXPECT_FALSE(fault_);
}

TEST_F(LogReaderTest, AGapIsDamageOnlyInALogOfOneStrand) {
  add_strand({{0, 1}, {3}});
  EXPECT_EQ(read(0), (Numbers{0, 1}));
  EXPECT_STREQ(fault_.damage, "A batch is missing or out of order.");
  add_strand({});
  EXPECT_EQ(read(0), (Numbers{0, 1, 3}));
  EXPECT_FALSE(fault_);
}

TEST_F(LogReaderTest, ANumberCannotComeTwiceOrFall) {
  add_strand({{0, 2}});
  add_strand({{1, 2}});
  EXPECT_EQ(read(0), (Numbers{0, 1, 2}));
  EXPECT_TRUE(fault_);

  strands_.pop_back();
  add_strand({{5}, {1}});
  EXPECT_EQ(read(0), (Numbers{0, 2, 5}));
  EXPECT_TRUE(fault_);
}

// Each page's worth goes to any strand, so the pieces of a record lie in several.
TEST_F(LogReaderTest, SortingAndReplayFollowTheNumbersAcrossStrands) {
  Random random(1);
  strands_.assign(kMaxStrands, std::vector<Page>(1));
  PlainRows expected;
  for (Xid xid = 10; xid < 400; xid++) {
    const auto slot = static_cast<uint16_t>(random.below(5));
    const Cell text = random.bytes(random.one_in(8) ? 3 * kPageSize : random.below(300));
    expected.contains(slot) ? update(by(xid), slot, text) : insert(by(xid), slot, text);
    expected[slot] = {xid, {text}};
    while (!buffer_.empty()) append_once(buffer_, strands_[random.below(kMaxStrands)]);
  }

  outcomes_.of[200] = Outcome::kRecent;
  PagesInMemory pages = source();
  LogReader log(pages, kMaxStrands, 0);
  Sorter sorter(0, 0, outcomes_, kHeapMemory);
  ASSERT_FALSE(sorter.sort(log));
  EXPECT_EQ(sorter.blocker(), 200U);

  outcomes_.of.clear();
  Replay replay(segment_, Urgency::kWithinLimit, kHeapMemory);
  for (const Extent& extent : sorter.find(0)->adopted())
    ASSERT_FALSE(replay.apply_adopted(PartitionId{0}, pages.page(extent.page), extent));
  ASSERT_FALSE(replay.apply_bin(PartitionId{0}, sorter.find(0)->bin.bytes()));
  ASSERT_FALSE(
      log.for_each([&](const Batch& batch) { return replay.apply_batch(batch, outcomes_); }));
  EXPECT_EQ(current_rows(segment_), expected);
}

}  // namespace
}  // namespace mmrel::test
