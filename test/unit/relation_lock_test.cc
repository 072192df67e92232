#include "mmrel/storage/relation_lock.h"

#include <random>
#include <set>
#include <thread>

#include "support.h"

namespace mmrel::test {
namespace {

class RelationLockTest : public ArenaTest {
 protected:
  static constexpr Width kWidths[] = {Width{4}};
  static constexpr size_t kRows = 1000;
  using Held = std::multiset<std::tuple<size_t, Xid, LockMode>>;

  RelationLockTest() {
    const PartitionGuard guard(partition_);
    for (size_t row = 0; row < kRows; row++) add_row(guard, {"four"});
  }

  bool share(ReadSet& reads, size_t slot, Xid xid, LockMode mode = LockMode::kKeyShare) {
    return lock_.lock(reads, {partition_.id(), static_cast<SlotId>(slot)}, xid, mode,
                      [] { return true; });
  }

  void de_escalate_against(LockMode mode, const ReadSet* own = nullptr) {
    while (lock_.de_escalate_against(mode, own) == RelationLock::Progress::kMore) {
    }
  }

  Held row_locks() {
    Held held;
    const PartitionGuard guard(partition_);
    for (size_t slot = 0; slot < kRows; slot++) {
      Row(guard, static_cast<SlotId>(slot)).for_each_lock([&](const LockNote& note) {
        held.emplace(slot, Xid{note.stamp.xid}, LockMode{note.mode});
      });
    }
    return held;
  }

  Segment rows_{account_};
  Partition& partition_ = open_partition(rows_, kWidths);
  RelationLock lock_{rows_};
};

TEST_F(RelationLockTest, StandsOnlyAgainstOthersWhoConflict) {
  ReadSet reads;
  EXPECT_FALSE(share(reads, 0, 5));
  lock_.acquire(reads, RelationLock::AcquireReason::kFirstRow);
  ASSERT_TRUE(share(reads, 0, 5));
  EXPECT_TRUE(lock_.may_conflict_with(LockMode::kExclusive, nullptr));
  EXPECT_FALSE(lock_.may_conflict_with(LockMode::kExclusive, &reads));
  EXPECT_FALSE(lock_.may_conflict_with(LockMode::kNoKeyExclusive, nullptr));
  ASSERT_TRUE(share(reads, 1, 5, LockMode::kShare));
  EXPECT_TRUE(lock_.may_conflict_with(LockMode::kNoKeyExclusive, nullptr));
  EXPECT_FALSE(lock_.may_conflict_with(LockMode::kShare, nullptr));
  lock_.release(reads);
  EXPECT_FALSE(lock_.may_conflict_with(LockMode::kExclusive, nullptr));
  EXPECT_EQ(row_locks(), Held{});
}

TEST_F(RelationLockTest, DeEscalationPutsEachLockOnItsRowOnce) {
  std::mt19937 random(1);
  ReadSet reads;
  ReadSet own;
  lock_.acquire(reads, RelationLock::AcquireReason::kFirstRow);
  lock_.acquire(own, RelationLock::AcquireReason::kFirstRow);
  std::set<Held::value_type> wanted;
  for (int step = 0; step < 5000; step++) {
    const auto& [slot, xid, mode] =
        *wanted.emplace(random() % kRows, 5 + random() % 3, static_cast<LockMode>(random() % 2))
             .first;
    ASSERT_TRUE(share(reads, slot, xid, mode));
  }
  ASSERT_TRUE(share(own, 0, 9));
  de_escalate_against(LockMode::kExclusive, &own);
  EXPECT_EQ(row_locks(), Held(wanted.begin(), wanted.end()));
  EXPECT_EQ(lock_.counts().rows_de_escalated, wanted.size());
  EXPECT_FALSE(share(reads, 0, 5));
  EXPECT_TRUE(share(own, 1, 9));
  lock_.release(own);
}

TEST_F(RelationLockTest, AFullMemoryRefusesTheRow) {
  ReadSet reads;
  lock_.acquire(reads, RelationLock::AcquireReason::kFirstRow);
  exhaust_memory();
  size_t taken = 0;
  while (taken < kRows && share(reads, taken, 5)) taken++;
  ASSERT_LT(taken, kRows);
  de_escalate_against(LockMode::kExclusive);
  EXPECT_EQ(row_locks().size(), taken);
}

TEST_F(RelationLockTest, NoLockIsLostToAConcurrentDeEscalation) {
  Held granted;
  ReadSet reads;
  {
    const std::jthread writer([this](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        de_escalate_against(LockMode::kExclusive);
        std::this_thread::yield();
      }
    });
    for (Xid xid = 5; xid < 25; xid++) {
      for (size_t slot = 0; slot < kRows; slot++) {
        while (!share(reads, slot, xid))
          lock_.acquire(reads, RelationLock::AcquireReason::kEscalation);
        granted.emplace(slot, xid, LockMode::kKeyShare);
        if (slot % 300 == 0) std::this_thread::yield();
      }
    }
  }
  de_escalate_against(LockMode::kExclusive);
  EXPECT_EQ(row_locks(), granted);
}

}  // namespace
}  // namespace mmrel::test
