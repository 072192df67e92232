#include "mmrel/kernel/gather.h"

#include <thread>

#include "mmrel/kernel/links.h"
#include "mmrel/kernel/listing.h"
#include "support.h"

namespace mmrel::test {
namespace {

class GatherTest : public ArenaTest {
 protected:
  static constexpr Width kWidths[] = {Width{4}, Width::kVariable};
  static constexpr Xid kSeen = 7;

  ~GatherTest() override { scratch_.release(); }

  // The number determines the string and its length.
  static Cells cells_of(int32_t number) {
    return {std::string(reinterpret_cast<const char*>(&number), 4),
            number % 5 == 0 ? Cell() : Cell(std::string(std::abs(number) % 3000, 'a'))};
  }

  void add(int32_t number, Xid xid, CommitState commit_state) {
    ASSERT_TRUE(add_row(PartitionGuard(partition_), cells_of(number), xid, commit_state));
  }

  void update(size_t slot, int32_t number) {
    const Cells cells = cells_of(number);
    const ColumnValue changes[] = {{0, value_of(cells[0])}, {1, value_of(cells[1])}};
    const PartitionGuard guard(partition_);
    Row row(guard, static_cast<SlotId>(slot));
    ASSERT_TRUE(row.update(changes, {kSeen, 0}));
    row.forget_from(*row.newest_undo());
  }

  Handle pointer(size_t slot, unsigned tag = 0) const {
    return tuple_pointer::to({partition_.id(), static_cast<SlotId>(slot)},
                             static_cast<VersionTag>(tag));
  }

  void read(const FieldSpec& field) { gatherer_.read(field, column_, scratch_, list_); }

  std::vector<BatchRow> listed() const { return {list_.rows().begin(), list_.rows().end()}; }

  Segment rows_{account_};
  Partition& partition_ = open_partition(rows_, kWidths);
  Scratch scratch_{kHeapMemory};
  Gatherer gatherer_{};
  Column column_{};
  RowList list_;
};

TEST_F(GatherTest, OnlyPlainRowsAreTakenWithoutAsking) {
  add(1, 3, CommitState::kFrozen);
  add(2, kSeen, CommitState::kUnknown);
  add(3, 8, CommitState::kCommitted);
  add(4, 3, CommitState::kFrozen);
  add(6, 3, CommitState::kFrozen);
  add(7, 3, CommitState::kFrozen);
  update(5, 8);
  {
    const PartitionGuard guard(partition_);
    ASSERT_NE(Row(guard, SlotId{3}).add_end({9, 0}, EndCause::kDeleted), nullptr);
    Row(guard, SlotId{4}).kill();
  }

  std::vector<Handle> found(kBatchSize);
  found.resize(list_rows(partition_, {}, nullptr, kSeen, found.data(), list_));
  EXPECT_EQ(found, (std::vector{pointer(0), pointer(1), pointer(2), pointer(3), pointer(5, 1)}));
  EXPECT_EQ(listed(), (std::vector<BatchRow>{2, 3}));

  found.resize(list_rows(partition_, {1, 5}, &partition_, kSeen, found.data(), list_));
  EXPECT_EQ(found, (std::vector{pointer(1), pointer(2), pointer(3)}));
  EXPECT_EQ(listed(), (std::vector<BatchRow>{1, 2}));

  found = {pointer(5),    pointer(4), pointer(3),
           pointer(0, 9), kNullRow,   tuple_pointer::to({PartitionId{99}, {}})};
  check_rows(rows_, kSeen, found, list_);
  EXPECT_EQ(found,
            (std::vector{pointer(5, 1), kNullRow, pointer(3), pointer(0), kNullRow, kNullRow}));
  EXPECT_EQ(listed(), std::vector<BatchRow>{2});
}

TEST_F(GatherTest, ReadsNewestVersionsAndMissesOthers) {
  for (const int32_t number : {-3, 10, 101, 2999, 4}) add(number, kSeen, CommitState::kUnknown);
  update(4, 6);
  const Handle pointers[] = {pointer(0), pointer(1), kNullRow,     pointer(2),
                             pointer(3), pointer(4), pointer(4, 1)};

  gatherer_.locate(rows_, pointers);
  read({0, 4, false, true, 0});
  EXPECT_EQ(listed(), std::vector<BatchRow>{5});
  EXPECT_EQ(column_.values[0], static_cast<Word>(-3));
  EXPECT_EQ(column_.values[6], 6U);
  EXPECT_TRUE(column_.has_nulls && column_.nulls[2] && !column_.nulls[1]);

  read({1, 0, true, true, 0});
  EXPECT_TRUE(column_.nulls[1]);
  for (const auto& [row, size] : {std::pair(0, 3U), std::pair(3, 101U), std::pair(4, 2999U)}) {
    EXPECT_EQ(std::string(std::bit_cast<const char*>(column_.values[row]), size),
              std::string(size, 'a'));
  }

  const BatchRow kept[] = {2, 3, 5, 6};
  Handle moved[std::size(pointers)];
  std::ranges::copy(pointers, moved);
  gatherer_.locate(rows_, moved);
  std::ranges::transform(kept, moved, [&](size_t row) { return pointers[row]; });
  ASSERT_TRUE(gatherer_.keep({kept, std::size(kept)}));
  read({0, 4, false, true, 0});
  EXPECT_EQ(listed(), std::vector<BatchRow>{2});
  EXPECT_TRUE(column_.nulls[0] && column_.values[1] == 101 && column_.values[3] == 6);

  gatherer_.locate(rows_, std::span(pointers, 2));
  read({2, 4, false, false, 42});
  EXPECT_TRUE(!column_.has_nulls && column_.values[0] == 42 && column_.values[1] == 42);
}

TEST_F(GatherTest, MissesARowThatChangesAfterItIsLocated) {
  for (const int32_t number : {1, 2, 3}) add(number, kSeen, CommitState::kUnknown);
  const Handle pointers[] = {pointer(0), pointer(1), pointer(2)};
  gatherer_.locate(rows_, pointers);
  update(1, 9);
  read({0, 4, false, true, 0});
  EXPECT_EQ(listed(), std::vector<BatchRow>{1});
  EXPECT_TRUE(column_.values[0] == 1 && column_.values[2] == 3);
}

// Each version's value matches its tag, so a value from another version is detected.
TEST_F(GatherTest, NeverGivesAnotherVersionUnderAWriter) {
  add(0, kSeen, CommitState::kUnknown);
  const std::jthread writer([this](const std::stop_token& stop) {
    for (int32_t number = 1; !stop.stop_requested(); number++) {
      update(0, number);
      if (number % 16 == 0) std::this_thread::yield();
    }
  });
  for (int reads = 0; reads < 20000;) {
    Handle newest[kBatchSize];
    if (list_rows(partition_, {}, nullptr, kSeen, newest, list_) != 1 || list_.size() > 0) continue;
    gatherer_.locate(rows_, {newest, 1});
    read({0, 4, false, true, 0});
    if (list_.size() > 0) continue;
    ASSERT_EQ(column_.values[0] % kVersionTags, static_cast<Word>(tuple_pointer::tag(newest[0])));
    reads++;
  }
}

TEST_F(GatherTest, LinksRememberParents) {
  const RowId parent = {PartitionId{77}, SlotId{1023}};
  const Handle children[] = {pointer(0), pointer(5, 3), kNullRow,
                             tuple_pointer::to({PartitionId{9}, {}})};
  std::vector<Handle> parents(4);
  Links links(rows_);
  links.set({partition_.id(), SlotId{5}}, parent);
  links.follow(children, parents.data());
  EXPECT_EQ(parents, (std::vector{kNullRow, tuple_pointer::to(parent), kNullRow, kNullRow}));
  EXPECT_GT(links.bytes(), 0U);
}

TEST_F(GatherTest, LinksLeaveScarceMemoryToRows) {
  arena_.set_limit(arena_.bytes_in_use());
  Links links(rows_);
  links.set({partition_.id(), SlotId{0}}, {});
  const Handle child = pointer(0);
  Handle parent = child;
  links.follow({&child, 1}, &parent);
  EXPECT_EQ(parent, kNullRow);
  EXPECT_EQ(links.bytes(), 0U);
}

}  // namespace
}  // namespace mmrel::test
