#include <set>

#include "support.h"

namespace mmrel::test {
namespace {

class SegmentTest : public ArenaTest {
 protected:
  static constexpr Width kWidths[] = {Width{4}};

  Partition& with_rows(size_t rows, Xid xid = 1) {
    Partition& partition = open_partition(segment_, kWidths);
    const PartitionGuard guard(partition);
    for (size_t row = 0; row < rows; row++) EXPECT_TRUE(add_row(guard, {"abcd"}, xid));
    segment_.note_room(guard);
    return partition;
  }

  Segment segment_{account_};
};

TEST_F(SegmentTest, ControlBlocksStayWhereTheyAre) {
  std::vector<Partition*> partitions(600);
  for (Partition*& partition : partitions) partition = segment_.take_vacant();
  for (uint32_t id = 0; id < 600; id++) {
    ASSERT_EQ(segment_.find(PartitionId{id}), partitions[id]);
    ASSERT_EQ(partitions[id]->id(), PartitionId{id});
  }
  EXPECT_EQ(segment_.find(PartitionId{600}), nullptr);
  arena_.set_limit(0);
  EXPECT_EQ(segment_.extend_to(PartitionId{5000}, Urgency::kWithinLimit), nullptr);
  segment_.return_vacant(*partitions[7]);
  EXPECT_EQ(segment_.take_vacant(), partitions[7]);
}

TEST_F(SegmentTest, AFullPartitionLeavesTheListUntilItLosesARow) {
  Partition& roomy = with_rows(1);
  Partition& full = with_rows(kMaxSlots);
  ASSERT_EQ(segment_.first_with_room(), &full);
  const PartitionGuard guard(full);
  EXPECT_FALSE(add_row(guard, {"abcd"}));
  segment_.note_no_room(guard);
  segment_.note_no_room(guard);
  EXPECT_EQ(segment_.first_with_room(), &roomy);

  Row(guard, SlotId{70}).release();
  segment_.note_room(guard);
  EXPECT_EQ(segment_.first_with_room(), &full);
  EXPECT_EQ(add_row(guard, {"abcd"}), SlotId{70});
}

TEST_F(SegmentTest, DeadSlotsAdvanceAndAnEmptyPartitionGivesUpItsFrame) {
  using enum SlotState;
  Partition& emptied = with_rows(2);
  Partition& other = with_rows(3);
  Row(PartitionGuard(emptied), SlotId{0}).kill();
  Row(PartitionGuard(emptied), SlotId{1}).kill();
  EXPECT_EQ(segment_.dead_bytes(), 2 * emptied.layout()->slot_size());
  EXPECT_EQ(segment_.advance_slots(kDead, kCondemned), 2U);
  Row(PartitionGuard(other), SlotId{1}).kill();
  EXPECT_EQ(segment_.advance_slots(kCondemned, kRetired), 2U);
  EXPECT_EQ(segment_.usage().dead_rows, 3U);
  EXPECT_EQ(segment_.advance_slots(kRetired, kFree), 2U);

  EXPECT_EQ(other.state_of(SlotId{1}), kDead);
  EXPECT_EQ(segment_.usage().live_rows, 2U);
  EXPECT_EQ(segment_.open_count(), 1U);
  EXPECT_EQ(emptied.frame(), nullptr);
  EXPECT_EQ(segment_.take_vacant(), &emptied);
  EXPECT_STREQ(verify(segment_), nullptr);
}

TEST_F(SegmentTest, ASealedPartitionTakesNoRowUntilASweepHasPassed) {
  using enum SlotState;
  Partition& partition = with_rows(2);
  Row(PartitionGuard(partition), SlotId{0}).release();
  segment_.seal(PartitionGuard(partition));
  EXPECT_TRUE(segment_.has_sealed());

  for (const auto& [from, to] :
       {std::pair{kDead, kCondemned}, {kCondemned, kRetired}, {kRetired, kFree}}) {
    {
      const PartitionGuard guard(partition);
      EXPECT_EQ(partition.sweep_state_of(guard, SlotId{0}), from);
      EXPECT_EQ(partition.sweep_state_of(guard, SlotId{1}), kLive);
      EXPECT_EQ(partition.sweep_state_of(guard, SlotId{900}), from);
      EXPECT_EQ(add_row(guard, {"abcd"}), std::nullopt);
      EXPECT_EQ(partition.choose_spare_slot(guard), std::nullopt);
    }
    EXPECT_EQ(segment_.advance_slots(from, to), 1U);
  }
  EXPECT_FALSE(segment_.has_sealed());
  EXPECT_EQ(add_row(PartitionGuard(partition), {"abcd"}), SlotId{0});
}

TEST_F(SegmentTest, ASealedPartitionWithoutRowsIsNotVacant) {
  Partition& partition = *segment_.extend_to(PartitionId{0}, Urgency::kGrowth);
  segment_.seal(PartitionGuard(partition));
  EXPECT_NE(segment_.take_vacant(), &partition);
  segment_.unseal_all();
  EXPECT_EQ(segment_.take_vacant(), &partition);
}

TEST_F(SegmentTest, TheLowestVacantPartitionIsTakenFirst) {
  Random random(1);
  std::set<size_t> taken;
  for (int step = 0; step < 2000; step++) {
    if (const size_t id = random.below(12); taken.erase(id) > 0) {
      segment_.return_vacant(segment_.partition(static_cast<PartitionId>(id)));
    } else {
      size_t lowest = 0;
      while (!taken.insert(lowest).second) lowest++;
      ASSERT_EQ(index_of(segment_.take_vacant()->id()), lowest);
    }
    ASSERT_EQ(segment_.occupied_end(), taken.empty() ? 0 : *taken.rbegin() + 1);
  }
}

TEST_F(SegmentTest, ALonePartitionAtTheEndTakesNoMoreRows) {
  std::vector<Partition*> lower(40);
  for (Partition*& partition : lower) partition = segment_.take_vacant();
  Partition& last = with_rows(1);
  segment_.note_room(PartitionGuard(last));
  EXPECT_EQ(segment_.first_with_room(), &last);
  for (Partition* partition : lower) segment_.return_vacant(*partition);
  segment_.note_room(PartitionGuard(last));
  EXPECT_EQ(segment_.first_with_room(), nullptr);
}

TEST_F(SegmentTest, OnlyTheEmptyPartitionsAtTheEndAreClosed) {
  for (const size_t rows : {0, 1, 0, 0}) with_rows(rows);
  segment_.close_empty_end();
  EXPECT_EQ(segment_.occupied_end(), 2U);
  EXPECT_EQ(segment_.open_count(), 2U);
}

TEST_F(SegmentTest, PartitionsArePrunedInTurnWhenTheirTimeComes) {
  const auto older_than = [](Xid horizon) { return [=](Xid xid) { return xid < horizon; }; };
  Partition& first = with_rows(2, 10);
  Partition& second = with_rows(2, 20);
  EXPECT_EQ(segment_.next_to_prune(), 10U);
  EXPECT_EQ(segment_.take_for_pruning(older_than(10)), nullptr);
  ASSERT_EQ(segment_.take_for_pruning(older_than(11)), &first);
  segment_.finish_pruning(PartitionGuard(first), 30);
  ASSERT_EQ(segment_.take_for_pruning(older_than(99)), &second);
  segment_.finish_pruning(PartitionGuard(second), std::nullopt);
  ASSERT_EQ(segment_.take_for_pruning(older_than(99)), &first);
  EXPECT_EQ(segment_.next_to_prune(), std::nullopt);

  Row(PartitionGuard(second), SlotId{0}).add_lock(40, LockMode::kShare);
  EXPECT_EQ(segment_.next_to_prune(), 40U);
}

TEST_F(SegmentTest, DestroyingOneFreesAllThatItHolds) {
  const StayOnCpu stay;
  const auto build_and_destroy = [&] {
    Random random(1);
    Segment segment(account_);
    for (int count = 0; count < 10; count++) {
      const PartitionGuard guard(open_partition(segment, kMixedWidths));
      while (const auto slot = add_row(guard, random_cells(random, *guard.partition().layout()))) {
        Row(guard, *slot).add_lock(1, LockMode::kShare);
      }
    }
  };
  build_and_destroy();
  const size_t idle_slabs = arena_.bytes_in_use();
  for (int round = 0; round < 5; round++) build_and_destroy();
  EXPECT_EQ(arena_.bytes_in_use(), idle_slabs);
}

}  // namespace
}  // namespace mmrel::test
