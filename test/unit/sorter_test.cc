#include "log_support.h"
#include "mmrel/log/directory.h"

namespace mmrel::test {
namespace {

class SorterTest : public TextLogTest {
 protected:
  // The rows that result from replaying these passes' bins of partition 0.
  PlainRows rows_in(std::initializer_list<const Sorter*> passes) {
    Segment segment(account_);
    Replay replay(segment, Urgency::kWithinLimit, kHeapMemory);
    for (const Sorter* pass : passes) apply_sorted(replay, PartitionId{0}, *pass->find(0));
    return current_rows(segment);
  }

  const char* damage() {
    append_all(buffer_);
    PagesInMemory source({pages_});
    LogReader log(source, 1, 0);
    return Sorter(0, 0, outcomes_, kHeapMemory).sort(log).damage;
  }
};

TEST_F(SorterTest, DropsAbortedBatchesAndLocks) {
  outcomes_.of[11] = Outcome::kAborted;
  insert(by(10), 0, "first");
  insert(by(10), 1, "deleted");
  update(by(11), 0, "aborted");
  buffer_.add_lock(by(12), {PartitionId{3}, SlotId{0}}, LockMode::kShare);
  update(by(12), 1, "updated");
  buffer_.add_end(by(12), row(1), EndCause::kDeleted, {});
  const Sorter sorter = sort();

  EXPECT_EQ(rows_in({&sorter}), (PlainRows{{0, {10, {"first"}}}}));
  EXPECT_EQ(sorter.size(), 1U);
  EXPECT_EQ(sorter.find(0)->inserts, 2U);
  EXPECT_EQ(sorter.find(0)->updates, 1U);
  EXPECT_EQ(sorter.find(0)->ends, 1U);
  EXPECT_EQ(sorter.blocker(), std::nullopt);
  EXPECT_EQ(sorter.next_sequence(), sequence_.load());
  EXPECT_EQ(sorter.log_bytes(), pages_.at(0).size());
}

TEST_F(SorterTest, StopsForGoodAtARecentBatchWhereTheNextPassGoesOn) {
  outcomes_.of[11] = Outcome::kRecent;
  insert(by(10), 0, "old");
  append_all(buffer_);
  const uint64_t stop = sequence_;
  const size_t bytes = pages_.at(0).size();
  insert(by(11), 1, "recent");
  update(by(12), 0, "old, but later");
  const Sorter first = sort();
  EXPECT_EQ(first.blocker(), 11U);
  EXPECT_EQ(first.next_sequence(), stop);
  EXPECT_EQ(first.log_bytes(), bytes);
  EXPECT_EQ(rows_in({&first}), (PlainRows{{0, {10, {"old"}}}}));

  outcomes_.of.clear();
  const Sorter second = sort(stop);
  EXPECT_FALSE(second.find(0)->reopened);
  EXPECT_EQ(rows_in({&first, &second}),
            (PlainRows{{0, {12, {"old, but later"}}}, {1, {11, {"recent"}}}}));
}

TEST_F(SorterTest, AReopeningForgetsWhatCameBefore) {
  insert(by(10), 0, std::string(500, 'x'));
  buffer_.add_end(by(10), row(0), EndCause::kDeleted, {});
  buffer_.add_open(kAlways, PartitionId{0}, text_);
  insert(by(11), 0, "new");
  const Sorter sorter = sort();
  EXPECT_TRUE(sorter.find(0)->reopened);
  EXPECT_EQ(sorter.find(0)->inserts, 1U);
  EXPECT_EQ(sorter.find(0)->ends, 0U);
  EXPECT_LT(sorter.find(0)->bin.bytes().size(), 500U);
  EXPECT_EQ(rows_in({&sorter}), (PlainRows{{0, {11, {"new"}}}}));
}

TEST_F(SorterTest, ThePiecesOfARecordMayFallIntoTwoPasses) {
  const std::string value = Random(1).bytes(3 * kPageSize);
  insert(by(10), 0, value);
  const Sorter first = sort(0, 2);
  EXPECT_TRUE(first.find(0)->ends_in_piece);
  EXPECT_EQ(first.find(0)->inserts, 0U);
  const Sorter second = sort(first.next_sequence());
  EXPECT_FALSE(second.find(0)->ends_in_piece);
  EXPECT_EQ(rows_in({&first, &second}), (PlainRows{{0, {10, {value}}}}));
}

TEST_F(SorterTest, AdoptsALoadWithoutWhatAbortedInIt) {
  outcomes_.of[11] = Outcome::kAborted;
  PlainRows expected;
  for (uint16_t slot = 0; slot < 120; slot++) {
    const Xid xid = 10 + slot / 30;
    const std::string text(100, static_cast<char>(slot));
    insert(by(xid), slot, text);
    if (xid != 11) expected[slot] = {xid, {text}};
  }
  const Sorter sorter = sort();
  EXPECT_EQ(sorter.bin_bytes(), 0U);
  EXPECT_LE(sorter.find(0)->adopted().size(), pages_.size() + 1);
  EXPECT_EQ(rows_in({&sorter}), expected);

  Directory directory(kHeapMemory);
  directory.add_sorted(sorter, 500);
  EXPECT_EQ(directory[0].image_bytes, directory[0].stored_bytes());
  EXPECT_EQ(directory[0].image_rows, 90U);
  EXPECT_EQ(directory[0].changes, 0U);
  EXPECT_EQ(directory[0].since, 0U);
}

TEST_F(SorterTest, CopiesWhatFollowsAChange) {
  const std::string text(1500, 'x');
  for (uint16_t slot = 0; slot < 2; slot++) insert(by(10), slot, text);
  update(by(11), 0, "updated");
  insert(by(12), 2, text);
  const Sorter sorter = sort();
  EXPECT_EQ(sorter.bin_bytes(), sorter.find(0)->bin.bytes().size());
  EXPECT_EQ(rows_in({&sorter}),
            (PlainRows{{0, {11, {"updated"}}}, {1, {10, {text}}}, {2, {12, {text}}}}));

  Directory directory(kHeapMemory);
  directory.add_sorted(sorter, 500);
  EXPECT_EQ(directory[0].image_rows, 2U);
  EXPECT_EQ(directory[0].changes, 2U);
  EXPECT_EQ(directory[0].since, 500U);
}

// The other partition's record is as long as the head of a batch.
TEST_F(SorterTest, CopiesScatteredInserts) {
  buffer_.add_open(kAlways, PartitionId{1}, text_);
  const Cell other = "1234567";
  for (uint16_t slot = 0; slot < 100; slot++) {
    insert(by(10), slot, std::string(100, 'x'));
    const size_t size = buffer_.size();
    buffer_.add_insert(by(10), {PartitionId{1}, SlotId{slot}}, text_, values_of({other}));
    ASSERT_EQ(buffer_.size() - size, sizeof(BatchHead));
  }
  const Sorter sorter = sort();
  EXPECT_TRUE(sorter.find(0)->adopted().empty());
  EXPECT_EQ(rows_in({&sorter}).size(), 100U);
}

TEST_F(SorterTest, AnAuthorRecordHasNoPlaceInTheLog) {
  append_all(buffer_);
  pages_.at(0).at(sizeof(BatchHead)) = static_cast<std::byte>(RecordKind::kAuthor);
  EXPECT_STREQ(damage(), "A log record is malformed.");
}

// Each jump in the partition number is plausible alone, but together they would allocate gigabytes.
TEST_F(SorterTest, PartitionNumbersCannotRunAwayInLeaps) {
  for (uint32_t leap = 1; leap <= 3; leap++) {
    buffer_.add_open(kAlways, PartitionId{leap * 60'000}, text_);
  }
  EXPECT_STREQ(damage(), "A log record is malformed.");
}

TEST_F(SorterTest, EachOpeningMakesOneMorePartitionPlausible) {
  constexpr uint32_t kLast = 65'600;
  for (uint32_t id = kLast - 100; id <= kLast; id++) {
    buffer_.add_open(kAlways, PartitionId{id}, text_);
  }
  EXPECT_EQ(sort().size(), kLast + 1);
}

}  // namespace
}  // namespace mmrel::test
