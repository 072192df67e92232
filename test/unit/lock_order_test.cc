// The check of the lock order that test builds make.
#include "mmrel/memory/lock_order.h"

#include <gtest/gtest.h>

#include <mutex>
#include <thread>

#include "mmrel/memory/latch.h"

namespace mmrel::test {
namespace {

using Guard = std::lock_guard<RankedLatch<LockRank::kPartition>>;

constexpr char kWrongOrder[] = "waiting for a lock of rank [0-9]+ while holding one of rank";

template <typename First, typename Second>
void lock_both(First& first, Second& second) {
  const std::lock_guard first_guard(first);
  const std::lock_guard second_guard(second);
}

class LockOrderDeathTest : public ::testing::Test {
 protected:
  RankedLatch<LockRank::kTreeNode> nodes_[2];
  RankedLatch<LockRank::kPartition> partitions_[2];
  RankedLatch<LockRank::kSegment> segments_[2];
};

TEST_F(LockOrderDeathTest, WaitsMustFollowTheRanks) {
  lock_both(partitions_[0], segments_[0]);
  EXPECT_DEATH(lock_both(segments_[0], partitions_[0]), kWrongOrder);
}

TEST_F(LockOrderDeathTest, PartitionsAreTakenByAscendingAddress) {
  lock_both(partitions_[0], partitions_[1]);
  EXPECT_DEATH(lock_both(partitions_[1], partitions_[0]), kWrongOrder);
}

TEST_F(LockOrderDeathTest, OnlySomeRanksNest) {
  lock_both(nodes_[1], nodes_[0]);
  EXPECT_DEATH(lock_both(segments_[0], segments_[1]), kWrongOrder);
}

TEST_F(LockOrderDeathTest, WaitingForAHeldLatchAbortsInsteadOfHanging) {
  EXPECT_DEATH(lock_both(nodes_[0], nodes_[0]), kWrongOrder);
  const Guard guard(partitions_[0]);
  EXPECT_DEATH(partitions_[0].read_begin(), "is_held");
}

TEST_F(LockOrderDeathTest, TryLockMayComeInAnyOrderButCountsAsHeld) {
  const Guard guard(partitions_[0]);
  ASSERT_TRUE(nodes_[0].try_lock());
  EXPECT_TRUE(nodes_[0].is_held());
  nodes_[0].unlock_unchanged();

  ASSERT_TRUE(segments_[0].try_lock());
  EXPECT_DEATH(partitions_[1].lock(), kWrongOrder);
  segments_[0].unlock();
}

TEST_F(LockOrderDeathTest, OnlyAHeldLatchCanBeReleased) {
  EXPECT_DEATH(segments_[0].unlock(), "held_count");
}

TEST(LockOrderTest, EachThreadHasItsOwnLatches) {
  RankedLatch<LockRank::kPartition> partition;
  {
    const Guard guard(partition);
    EXPECT_TRUE(lock_order::holds_latch());
    EXPECT_FALSE(lock_order::may_take_heavyweight_lock());
    std::thread([&] {
      EXPECT_FALSE(partition.is_held());
      EXPECT_FALSE(partition.try_lock());
      EXPECT_FALSE(lock_order::holds_latch());
    }).join();
  }
  EXPECT_FALSE(lock_order::holds_latch());
}

// After an error the server releases its lightweight locks without a call to note_released.
TEST(LockOrderTest, ForgetsALockThatTheHostHasReleased) {
  static bool is_still_held = false;
  is_still_held = true;
  const int lock = 0;
  lock_order::note_acquired(LockRank::kLogTail, &lock,
                            [](const void* /*lock*/) { return is_still_held; });
  EXPECT_TRUE(lock_order::holds(&lock));
  is_still_held = false;
  EXPECT_FALSE(lock_order::holds(&lock));
}

}  // namespace
}  // namespace mmrel::test
