// Blocks in the swap file: what goes there by itself, and what a move keeps.
#include <thread>

#include "index_support.h"
#include "mmrel/storage/large_value.h"
#include "mmrel/storage/placement.h"

namespace mmrel::test {
namespace {

class SwapTest : public ArenaTest {
 protected:
  SwapTest() { arena_.set_may_swap(true); }

  void add_rows(size_t count) {
    for (size_t row = 0; row < count; row++) {
      const Cells cells = random_cells(random_, layout_);
      const auto note = [&](Row& placed) { model_[placed.id().number()] = cells; };
      ASSERT_TRUE(place_frozen_row(segment_, layout_, values_of(cells), Urgency::kGrowth, note));
    }
  }

  void change_some_rows() {
    for (auto& [number, cells] : model_) {
      if (!random_.one_in(20)) continue;
      const RowId id = RowId::from_number(number);
      cells[1] = random_cell(random_, Width::kVariable);
      const ColumnValue change = {1, value_of(cells[1])};
      const PartitionGuard guard(segment_.partition(id.partition));
      ASSERT_TRUE(Row(guard, id.slot).overwrite({&change, 1}, {}, Urgency::kWithinLimit));
    }
  }

  void check_rows() {
    segment_.for_each_partition([](Partition& partition) {
      ASSERT_STREQ(partition.verify(PartitionGuard(partition)), nullptr);
    });
    for (const auto& [number, cells] : model_) {
      const RowId id = RowId::from_number(number);
      const PartitionGuard guard(segment_.partition(id.partition));
      ASSERT_TRUE(row_holds(Row(guard, id.slot), cells)) << number;
    }
  }

  void free_replaced() {
    while (segment_.age_replaced_values()) {
    }
  }

  Random random_{1};
  Segment segment_{account_};
  const Layout& layout_ = *segment_.intern_layout(kMixedWidths);
  std::map<uint64_t, Cells> model_;
};

TEST_F(SwapTest, RowsBeyondTheLimitGoToTheFile) {
  arena_.set_limit(2 * kMegabyte);
  add_rows(5000);
  EXPECT_LE(arena_.bytes_in_use(), arena_.limit());
  EXPECT_GT(account_.swapped_bytes(), 2 * arena_.limit());
  check_rows();
}

TEST_F(SwapTest, APinnedAccountIsRefused) {
  arena_.set_limit(0);
  account_.set_pinned(true);
  EXPECT_EQ(account_.allocate(kFrameSize, Urgency::kWithinLimit, Pool::kMovable), nullptr);
  EXPECT_EQ(Account::take_shortage().cause, Shortage::Cause::kPinned);
  EXPECT_EQ(arena_.bytes_swapped(), 0U);
}

TEST_F(SwapTest, BookkeepingTakesHalfOfATablesShareOfAFullLimit) {
  arena_.set_limit(8 * kMegabyte);
  Account other(arena_);
  std::vector<void*> blocks;
  while (other.bytes() < 13 * kMegabyte / 2)
    blocks.push_back(other.allocate_in(Tier::kMemory, kFrameSize));
  while (account_.bytes() < kMegabyte / 2) account_.allocate_in(Tier::kMemory, kFrameSize);
  for (int count = 0; count < 100; count++) account_.allocate(kFrameSize, Urgency::kGrowth);
  EXPECT_LE(account_.fixed_bytes(), kMegabyte / 2 + kFrameSize);
  for (void* block : blocks) other.release(block);
}

TEST_F(SwapTest, APinnedTableAsksForRoomForAWholeSlab) {
  static Account* waiting = nullptr;
  static size_t awaited = 0;
  waiting = &account_;
  arena_.set_limit(0);
  account_.set_pinned(true);
  arena_.evictor().attach([] {
    awaited = std::max(awaited, waiting->awaited_bytes());
    waiting->arena().evictor().finish_round(true);
  });
  EXPECT_EQ(account_.allocate(100, Urgency::kGrowth), nullptr);
  EXPECT_GE(awaited, kMostFramesPerSlab * kFrameSize);
}

TEST_F(SwapTest, AFullFileIsNamedAsTheCause) {
  arena_.set_limit(0);
  void* all = account_.allocate(kSwapCapacity, Urgency::kWithinLimit);
  ASSERT_NE(all, nullptr);
  EXPECT_EQ(account_.allocate(kFrameSize, Urgency::kWithinLimit), nullptr);
  const Shortage shortage = Account::take_shortage();
  EXPECT_EQ(shortage.cause, Shortage::Cause::kSwapFile);
  EXPECT_EQ(shortage.error, EFBIG);
  account_.release(all);
  EXPECT_EQ(account_.swapped_bytes(), 0U);
}

TEST_F(SwapTest, FurtherOldVersionsBesideAFullMemoryDoNotFillTheFile) {
  arena_.set_limit(2 * kMegabyte);
  while (account_.allocate_in(Tier::kMemory, kFrameSize) != nullptr) {
  }
  while (account_.allocate_note(1000, NoteUse::kFurtherOldVersion) != nullptr) {
  }
  EXPECT_EQ(Account::take_shortage().cause, Shortage::Cause::kOldVersions);
  EXPECT_GE(arena_.bytes_swapped(), 8 * kMegabyte);
  EXPECT_LT(arena_.bytes_swapped(), 9 * kMegabyte);
}

TEST_F(SwapTest, OnlyFurtherOldVersionsHaveToFit) {
  arena_.set_limit(2 * kMegabyte);
  while (account_.allocate_note(1000, NoteUse::kFurtherOldVersion) != nullptr) {
  }
  EXPECT_EQ(Account::take_shortage().cause, Shortage::Cause::kOldVersions);
  for (const NoteUse use : {NoteUse::kOnlyOldVersion, NoteUse::kLockOrEnd})
    EXPECT_EQ(arena_.tier_of(account_.allocate_note(1000, use)), Tier::kSwap);
}

TEST_F(SwapTest, APartitionTakesItsValuesAlong) {
  add_rows(2000);
  change_some_rows();
  const size_t bytes = account_.bytes();
  move_blocks(segment_, Tier::kSwap);
  check_rows();
  EXPECT_EQ(segment_.resident_count(), 0U);
  EXPECT_GT(segment_.replaced_bytes(), bytes / 2);
  free_replaced();
  EXPECT_LT(account_.bytes(), bytes / 50);

  move_blocks(segment_, Tier::kMemory);
  free_replaced();
  check_rows();
  EXPECT_EQ(account_.bytes(), bytes);
  EXPECT_EQ(account_.swapped_bytes(), 0U);
}

class CountingMover final : public Mover {
 public:
  explicit CountingMover(Tier target) : target_(target) {}
  std::optional<Tier> choose(const Movable& /*movable*/) override { return target_; }
  void note_moved(Tier /*to*/) override { moved++; }

  size_t moved = 0;

 private:
  Tier target_;
};

TEST_F(SwapTest, ValuesThatFindNoRoomCountAsNoMove) {
  arena_.set_limit(2 * kMegabyte);
  add_rows(5000);
  CountingMover first(Tier::kMemory);
  CountingMover second(Tier::kMemory);
  segment_.offer_to(first);
  segment_.offer_to(second);
  EXPECT_EQ(second.moved, 0U);
}

TEST_F(SwapTest, AMoverPassesALatchedPartition) {
  add_rows(1);
  CountingMover mover(Tier::kSwap);
  const PartitionGuard guard(segment_.partition(PartitionId{0}));
  std::thread([&] { segment_.offer_to(mover); }).join();
  EXPECT_EQ(mover.moved, 0U);
}

TEST_F(SwapTest, AReplacedLargeValueLastsUntilItHasAgedTwice) {
  Cells cells(std::size(kMixedWidths));
  cells[1] = random_.bytes(5000);
  const LargeValue* old = nullptr;
  ASSERT_TRUE(
      place_frozen_row(segment_, layout_, values_of(cells), Urgency::kGrowth, [&](Row& row) {
        old = &LargeValue::of(StringRef::at(row.bytes() + layout_.field(1).offset));
      }));
  move_blocks(segment_, Tier::kSwap);
  EXPECT_TRUE(segment_.age_replaced_values());
  EXPECT_EQ(old->owner_count(), 1U);
  EXPECT_EQ(segment_.replaced_bytes(), old->block_size());
  EXPECT_FALSE(segment_.age_replaced_values());
  EXPECT_EQ(segment_.replaced_bytes(), 0U);
}

TEST_F(SwapTest, WritesBetweenTheCopyAndTheSwitchAreKept) {
  add_rows(400);
  for (int round = 0; round < 4; round++) {
    TestMover mover({}, [&] { change_some_rows(); });
    segment_.offer_to(mover);
    check_rows();
  }
}

TEST_F(SwapTest, ATreeKeepsEntriesThatComeDuringItsMove) {
  ItemTree tree(account_, 0);
  Model model;
  const auto add_some = [&] {
    for (int count = 0; count < 500; count++) {
      const Item item = {random_.below(100000), model.size()};
      model.emplace(item.key, item.serial);
      ASSERT_EQ(tree.add(item), Insertion::kDone);
    }
  };
  add_some();
  for (int round = 0; round < 3; round++) {
    TestMover mover({}, add_some);
    tree.offer_to(mover);
  }
  EXPECT_STREQ(tree.verify(), nullptr);
  Items found = tree.scan_right(0, kAboveAll).value();
  std::ranges::sort(found);
  EXPECT_EQ(found, items_of(model));
}

TEST_F(SwapTest, ATreeGivesBackTheBodiesOfErasedEntries) {
  ItemTree tree(account_, 0);
  for (uint64_t key = 0; key < 100000; key++) ASSERT_EQ(tree.add({key}), Insertion::kDone);
  const size_t full = tree.bytes();
  ItemFilter filter([](Item item) { return item.key % 10 != 0; });
  erase_in_steps(tree, filter);
  EXPECT_LT(tree.bytes(), full / 3);
  EXPECT_STREQ(tree.verify(), nullptr);
  EXPECT_EQ(tree.scan_right(0, kAboveAll).value().size(), 10000U);
}

TEST_F(SwapTest, AHashTableMovesWithItsChainsAndCrowds) {
  ItemHash table(account_);
  for (uint64_t serial = 0; serial < 60000; serial++)
    ASSERT_EQ(table.add({serial % 10 == 0 ? 0 : serial, serial}), Insertion::kDone);
  const size_t bytes = account_.bytes();
  Matches earlier;
  table.find(ItemHash::code_of(7), earlier);

  move_blocks(table, Tier::kSwap);
  EXPECT_FALSE(earlier.valid());
  EXPECT_LT(account_.bytes(), bytes / 20);
  EXPECT_EQ(table.scan(0).size(), 6000U);
  move_blocks(table, Tier::kMemory);
  EXPECT_EQ(account_.bytes(), bytes);
  EXPECT_STREQ(table.verify(), nullptr);
}

TEST(ResidenceTest, HeatFollowsTheLogarithmOfUsesAndIgnoresAPassOverOneBlock) {
  Residence often;
  Residence seldom;
  Residence passed;
  for (int use = 0; use < 64000; use++) {
    Residence::forget_last_uses();
    (use % 64 == 0 ? seldom : often).note_use(BlockKind::kRows);
  }
  for (int row = 0; row < 200; row++) passed.note_use(BlockKind::kRows);
  EXPECT_NEAR(often.heat() - seldom.heat(), 6 * Residence::kHeatPerDoubling, 12);
  EXPECT_LE(passed.heat(), Residence::kLukewarm + 1);

  often.cool_by(Residence::kMaxHeat);
  EXPECT_EQ(often.heat(), Residence::kLukewarm);
  often.fade();
  often.fade();
  EXPECT_EQ(often.heat(), 0U);
}

}  // namespace
}  // namespace mmrel::test
