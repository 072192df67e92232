#include "mmrel/storage/history.h"

#include "support.h"

namespace mmrel::test {
namespace {

class HistoryTest : public ArenaTest {
 protected:
  template <typename Action>
  void with_row(Action action) {
    const PartitionGuard guard(partition_);
    Row row(guard, slot_);
    action(row);
  }

  Segment segment_{account_};
  Partition& partition_ = open_partition(segment_, std::vector{Width{1}});
  SlotId slot_ = *add_row(PartitionGuard(partition_), {"a"}, 10, CommitState::kFrozen);
};

TEST_F(HistoryTest, ListsTheVersionsNewestFirst) {
  with_row([](Row& row) { ASSERT_TRUE(row.update({}, {11, 1}) && row.update({}, {12, 2})); });
  const History history(partition_, slot_);
  ASSERT_EQ(history.size(), 3U);
  for (size_t age = 0; age < 3; age++) {
    EXPECT_EQ(history[age].stamp.xid, 12 - age);
    EXPECT_EQ(history[age].stamp.command, 2 - age);
    EXPECT_EQ(history[age].commit_state, age == 2 ? CommitState::kFrozen : CommitState::kUnknown);
    EXPECT_EQ(history.tag(age), static_cast<VersionTag>(2 - age));
    EXPECT_EQ(history.age_of(history.tag(age)), age);
  }
  EXPECT_EQ(history.age_of(VersionTag{3}), std::nullopt);
  EXPECT_FALSE(history.end || history.forward || history.locker || history.speculation_token);
}

TEST_F(HistoryTest, HoldsEveryTagAcrossTheWrap) {
  with_row([](Row& row) {
    ASSERT_TRUE(row.overwrite({}, {100, 0}, Urgency::kWithinLimit));
    for (Xid xid = 101; row.has_spare_tag(); xid++) ASSERT_TRUE(row.update({}, {xid, 0}));
  });
  const History history(partition_, slot_);
  ASSERT_EQ(history.size(), kVersionTags);
  EXPECT_EQ(history.tag(0), VersionTag{0});
  EXPECT_EQ(history.age_of(VersionTag{1}), kVersionTags - 1);
  EXPECT_EQ(history[kVersionTags - 1].stamp.xid, 100U);
}

TEST_F(HistoryTest, TellsOfTheEndTheLatestLockAndASpeculation) {
  const RowId target = {PartitionId{4}, SlotId{5}};
  with_row([](Row& row) {
    row.add_speculation(10, 77);
    row.add_lock(11, LockMode::kKeyShare);
    row.add_lock(12, LockMode::kShare);
    row.add_end({13, 0}, EndCause::kMoved);
  });
  const History moving(partition_, slot_);
  EXPECT_EQ(moving.size(), 1U);
  EXPECT_EQ(moving.speculation_token, 77U);
  EXPECT_EQ(moving.locker, 12U);
  ASSERT_TRUE(moving.end);
  EXPECT_EQ(moving.end->stamp.xid, 13U);
  EXPECT_EQ(moving.end->commit_state, CommitState::kUnknown);
  EXPECT_EQ(moving.forward, std::nullopt);

  with_row([&](Row& row) {
    row.end()->set_forward(target);
    row.end()->committed = true;
  });
  const History moved(partition_, slot_);
  EXPECT_EQ(moved.forward, target);
  EXPECT_EQ(moved.end->commit_state, CommitState::kCommitted);
}

TEST_F(HistoryTest, ADeadOrMissingRowHasNoVersions) {
  with_row([](Row& row) { row.kill(); });
  EXPECT_EQ(History(partition_, slot_).size(), 0U);
  EXPECT_EQ(History(partition_, SlotId{9}).size(), 0U);
}

}  // namespace
}  // namespace mmrel::test
