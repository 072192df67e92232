#include <deque>

#include "log_support.h"

namespace mmrel::test {
namespace {

class ReplayTest : public TextLogTest {
 protected:
  Partition& partition() { return segment_.partition(PartitionId{0}); }

  bool holds(RowId id, const Cells& cells) {
    const PartitionGuard guard(segment_.partition(id.partition));
    if (index_of(id.slot) >= guard.partition().slot_count()) return false;
    const Row found(guard, id.slot);
    return found.live() && row_holds(found, cells);
  }

  using Locks = std::map<Xid, LockMode>;
  Locks locks_of(RowId id) {
    Locks locks;
    const PartitionGuard guard(segment_.partition(id.partition));
    Row(guard, id.slot).for_each_lock([&](const LockNote& lock) {
      locks[Xid{lock.stamp.xid}] = lock.mode;
    });
    return locks;
  }
};

TEST_F(ReplayTest, InterleavedTransactionsComeBackAsTheyCommitted) {
  constexpr uint32_t kPartitions = 3;
  constexpr size_t kWriters = 4;
  using Rows = std::map<uint64_t, Cells>;
  // Writers share partitions. Each has rows of its own, as row locks would ensure.
  struct Writer {
    LogBuffer buffer{kHeapMemory};
    Xid xid = 0;
    Rows committed;
    Rows current;
  };

  const Layout& layout = layout_of(kMixedWidths);
  for (uint32_t id = 0; id < kPartitions; id++) buffer_.add_open(kAlways, PartitionId{id}, layout);
  append_all(buffer_);

  Random random(1);
  Xid next_xid = 100;
  std::deque<Writer> writers(kWriters);
  for (int step = 0; step < 8000; step++) {
    const size_t number = random.below(kWriters);
    auto& [buffer, xid, committed, current] = writers[number];
    if (xid == 0) {
      xid = next_xid++;
      outcomes_.of[xid] = Outcome::kAborted;
    }
    const RowId id = {
        static_cast<PartitionId>(random.below(kPartitions)),
        static_cast<SlotId>(random.below(std::min(step / 50 + 1, 90)) * kWriters + number)};
    const auto found = current.find(id.number());
    if (found == current.end()) {
      buffer.add_insert(by(xid), id, layout,
                        values_of(current[id.number()] = random_cells(random, layout)));
    } else if (random.one_in(4)) {
      buffer.add_end(by(xid), id, static_cast<EndCause>(random.below(4)), id);
      current.erase(found);
    } else {
      buffer.add_update(by(xid), id, layout, change_some(random, layout, found->second));
    }

    if (random.one_in(3)) append_once(buffer);
    if (!random.one_in(20)) continue;
    if (random.one_in(4)) {
      buffer.discard_from(1);
      current = committed;
    } else {
      append_all(buffer);
      outcomes_.of[xid] = random.one_in(3) ? Outcome::kRecent : Outcome::kOld;
      committed = current;
    }
    xid = 0;
  }
  ASSERT_NO_FATAL_FAILURE(recover());

  size_t expected = 0;
  for (const Writer& writer : writers) {
    for (const auto& [id, cells] : writer.committed)
      ASSERT_TRUE(holds(RowId::from_number(id), cells));
    expected += writer.committed.size();
  }
  EXPECT_EQ(current_rows(segment_).size(), expected);
}

TEST_F(ReplayTest, AValueOfMegabytesTravelsInPieces) {
  const std::string value = Random(1).bytes(3 * kMegabyte);
  insert(by(10), 0, value);
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), {value}));
  EXPECT_LT(pages_.size() * kPageSize, value.size() + value.size() / 20);
}

TEST_F(ReplayTest, ARoomLargerThanABatchCanDescribeIsNotOverrun) {
  const std::string value(200000, 'x');
  insert(by(10), 0, value);
  while (!buffer_.empty()) {
    Page& page = pages_.emplace_back(kMegabyte);
    page.resize(buffer_.pack(page, sequence_));
  }
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), {value}));
}

TEST_F(ReplayTest, ARoomThatIsTooSmallTakesNoRecordAndNoNumber) {
  insert(by(10), 0, std::string(5000, 'x'));
  const size_t size = buffer_.size();
  Page room(kPageSize);
  EXPECT_EQ(buffer_.pack(std::span(room).first(sizeof(BatchHead) + 1), sequence_), 0U);
  EXPECT_EQ(sequence_.load(), 0U);
  EXPECT_EQ(buffer_.size(), size);
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), {std::string(5000, 'x')}));
}

TEST_F(ReplayTest, DiscardingAScopeKeepsTheRecordsOfEarlierOnes) {
  insert(by(10, 1), 0, "kept");
  insert(by(11, 2), 1, "dropped");
  buffer_.add_open(kAlways, PartitionId{1}, text_);
  insert(by(12, 3), 2, "dropped too");
  buffer_.discard_from(2);
  insert(by(10, 1), 3, "later");
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_EQ(segment_.partition_count(), 2U);
  EXPECT_EQ(partition().used_count(), 2U);
  EXPECT_TRUE(holds(row(0), {"kept"}));
  EXPECT_TRUE(holds(row(3), {"later"}));
}

TEST_F(ReplayTest, ARecordDiscardedHalfwayLeavesNoTrace) {
  insert(by(11, 2), 0, std::string(9000, 'x'));
  insert(by(10, 1), 1, "kept");
  append_once(buffer_);
  buffer_.discard_from(2);
  outcomes_.of[11] = Outcome::kAborted;
  insert(by(10, 1), 0, std::string(9000, 'y'));
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), {std::string(9000, 'y')}));
  EXPECT_TRUE(holds(row(1), {"kept"}));
}

TEST_F(ReplayTest, ACrashWhileOpeningAWidePartitionDoesNotSpoilTheNextOpening) {
  const Layout& wide = layout_of(std::vector(kMaxColumns, Width{1}));
  insert(by(10), 0, std::string(1000, 'x'));
  append_all(buffer_);
  LogBuffer lost(kHeapMemory);
  lost.add_open(kAlways, PartitionId{1}, wide);
  append_once(lost);
  ASSERT_FALSE(lost.empty());

  const Cells cells(kMaxColumns, "v");
  const RowId id = {PartitionId{1}, SlotId{0}};
  buffer_.add_open(kAlways, id.partition, wide);
  buffer_.add_insert(by(11), id, wide, values_of(cells));
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(id, cells));
}

TEST_F(ReplayTest, FrozenBatchesAlwaysCountAndSortedOnesNever) {
  outcomes_.of = {{12, Outcome::kAborted}, {13, Outcome::kAborted}};
  insert(by(10), 0, "sorted");
  append_all(buffer_);
  const uint64_t sorted = sequence_;
  insert(by(12), 2, "aborted");
  insert({13, BatchKind::kFrozen, 1}, 3, "frozen");
  open_partition(segment_, kText);
  ASSERT_NO_FATAL_FAILURE(recover(sorted));
  EXPECT_EQ(current_rows(segment_), (PlainRows{{3, {13, {"frozen"}}}}));
}

TEST_F(ReplayTest, ARestrictedReplayLeavesOtherPartitionsAlone) {
  const RowId other = {PartitionId{1}, SlotId{0}};
  insert(by(10), 0, "left out");
  buffer_.add_open(kAlways, other.partition, text_);
  buffer_.add_insert(by(10), other, text_, values_of({"wanted"}));
  append_all(buffer_);
  Replay replay(segment_, Urgency::kWithinLimit, kHeapMemory);
  replay.restrict_to(other.partition);
  ASSERT_FALSE(apply_log(replay, pages_));
  EXPECT_EQ(current_rows(segment_), (PlainRows{{other.number(), {10, {"wanted"}}}}));
  EXPECT_EQ(partition().frame(), nullptr);
}

TEST_F(ReplayTest, OnlyTheLocksOfUnfinishedTransactionsComeBack) {
  outcomes_.of = {{12, Outcome::kAborted}, {13, Outcome::kRecent}};
  insert(by(10), 0, "locked");
  for (const Xid xid : {11, 12, 13}) buffer_.add_lock(by(xid), row(0), LockMode::kShare);
  buffer_.add_lock(by(13), row(7), LockMode::kExclusive);
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_EQ(locks_of(row(0)), (Locks{{13, LockMode::kShare}}));
  EXPECT_EQ(partition().used_count(), 1U);
}

TEST_F(ReplayTest, ALockFollowsItsRowThroughOldAndRecentMoves) {
  outcomes_.of = {{11, Outcome::kRecent}, {13, Outcome::kRecent}};
  const RowId far = {PartitionId{1}, SlotId{0}};
  insert(by(10), 0, "first");
  buffer_.add_lock(by(11), row(0), LockMode::kKeyShare);
  insert(by(12), 1, "second");
  buffer_.add_end(by(12), row(0), EndCause::kMoved, row(1));
  buffer_.add_open(kAlways, far.partition, text_);
  buffer_.add_insert(by(13), far, text_, values_of({"third"}));
  buffer_.add_end(by(13), row(1), EndCause::kMoved, far);
  ASSERT_NO_FATAL_FAILURE(recover());
  const Locks expected = {{11, LockMode::kKeyShare}};
  EXPECT_EQ(locks_of(far), expected);
  // The last move may yet be rolled back.
  EXPECT_EQ(locks_of(row(1)), expected);
}

TEST_F(ReplayTest, OldChangesLeaveNothingToPrune) {
  insert(by(10), 0, "first");
  update(by(11), 0, "second");
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), {"second"}));
  EXPECT_EQ(partition().note_bytes(), 0U);
  EXPECT_EQ(segment_.next_to_prune(), std::nullopt);
}

TEST_F(ReplayTest, RecentChangesKeepTheirOlderVersions) {
  outcomes_.of[11] = Outcome::kRecent;
  insert(by(10), 0, "first");
  update(by(11), 0, "second");
  buffer_.add_end(by(11), row(0), EndCause::kMovedKeyChange, row(5));
  insert(by(11), 1, "");
  for (int count = 0; count < 300; count++) update(by(11), 1, std::to_string(count));
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(1), {"299"}));
  EXPECT_EQ(segment_.next_to_prune(), 11U);

  const PartitionGuard guard(partition());
  const Row moved(guard, SlotId{0});
  EXPECT_TRUE(row_holds(moved, {"second"}));
  EXPECT_TRUE(version_holds(moved, moved.newest_undo(), {"first"}));
  ASSERT_NE(moved.end(), nullptr);
  EXPECT_EQ(moved.end()->cause, EndCause::kMovedKeyChange);
  EXPECT_EQ(moved.end()->forward, row(5));
}

TEST_F(ReplayTest, APartitionIsReusedWithAnotherLayoutAndEmptyOnesAreVacant) {
  const Layout& other = layout_of(std::vector{Width{2}, Width{1}});
  const Cells cells = {"ab", std::nullopt};
  outcomes_.of[11] = Outcome::kRecent;
  insert(by(10), 0, std::string(5000, 'x'));
  buffer_.add_end(by(11), row(0), EndCause::kDeleted, {});
  buffer_.add_open(kAlways, PartitionId{0}, other);
  buffer_.add_insert(by(12), row(0), other, values_of(cells));
  buffer_.add_open(kAlways, PartitionId{2}, other);
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_TRUE(holds(row(0), cells));
  EXPECT_EQ(partition().segment().usage().outside_bytes, 0U);
  EXPECT_EQ(segment_.first_with_room(), &partition());
  EXPECT_EQ(segment_.take_vacant()->id(), PartitionId{1});
  EXPECT_EQ(segment_.take_vacant()->id(), PartitionId{2});
}

TEST_F(ReplayTest, LackOfMemoryIsNotDamage) {
  insert(by(10), 0, "short");
  update(by(10), 0, std::string(kMegabyte, 'x'));
  append_all(buffer_);
  arena_.set_limit(kMegabyte);
  const Fault fault = replay_into(segment_, pages_);
  EXPECT_TRUE(fault.out_of_memory);
  EXPECT_STREQ(fault.damage, nullptr);
  EXPECT_STREQ(verify(segment_), nullptr);
}

}  // namespace
}  // namespace mmrel::test
