#include "mmrel/memory/eviction_plan.h"

#include <numeric>

#include "support.h"

namespace mmrel::test {
namespace {

// The marks of this limit are at 28, 29 and 30 MB.
constexpr size_t kLimit = 32 * kMegabyte;

size_t megabytes_in(const BytesByBand& bytes) {
  return std::reduce(bytes.begin(), bytes.end()) / kMegabyte;
}

class EvictionPlanTest : public ::testing::Test {
 protected:
  using Bands = std::map<size_t, size_t>;  // megabytes by band

  TablePlan& add(const Bands& in_memory, const Bands& in_swap = {}, LimitState* quota = nullptr) {
    TablePlan& table = tables_.emplace_back();
    table.limits = {quota, nullptr, &server_};
    for (const auto& [band, megabytes] : in_memory) {
      table.in_memory[band] = megabytes * kMegabyte;
      server_.used += megabytes * kMegabyte;
      if (quota != nullptr) quota->used += megabytes * kMegabyte;
    }
    for (const auto& [band, megabytes] : in_swap) table.in_swap[band] = megabytes * kMegabyte;
    return table;
  }
  void plan(size_t budget = SIZE_MAX) { plan_eviction(tables_, budget); }
  void SetUp() override { tables_.reserve(8); }

  LimitState server_{kLimit, 0};
  std::vector<TablePlan> tables_;
};

TEST_F(EvictionPlanTest, NothingLeavesUpToTheHighWaterMark) {
  const TablePlan& table = add({{0, 30}});
  plan();
  EXPECT_EQ(table.to_evict, BytesByBand{});
}

TEST_F(EvictionPlanTest, UnusedBlocksOfTheLargestTableLeaveFirst) {
  const TablePlan& small = add({{0, 5}});
  const TablePlan& large = add({{0, 6}, {9, 20}});
  plan();
  EXPECT_EQ(small.to_evict, BytesByBand{});
  EXPECT_EQ(large.to_evict[0], 2 * kMegabyte);
  EXPECT_EQ(server_.used, low_water(kLimit));
}

TEST_F(EvictionPlanTest, ATablePaysForItsOwnGrowthHoweverHotItIs) {
  const TablePlan& other = add({{1, 20}});
  TablePlan& growing = add({{20, 11}});
  growing.growth = 2 * kMegabyte;
  plan();
  EXPECT_EQ(other.to_evict, BytesByBand{});
  EXPECT_EQ(megabytes_in(growing.to_evict), 2U);
}

TEST_F(EvictionPlanTest, RoomForUndoComesFromATableThatHasOutgrownMemory) {
  const TablePlan& small = add({{1, 10}});
  const TablePlan& outgrown = add({{8, 15}}, {{0, 100}});
  server_.used += 6 * kMegabyte;
  plan();
  EXPECT_EQ(small.to_evict, BytesByBand{});
  EXPECT_EQ(megabytes_in(outgrown.to_evict), 2U);
}

TEST_F(EvictionPlanTest, AQuotaTakesOnlyFromItsOwnTables) {
  LimitState quota = {8 * kMegabyte, 0};
  const TablePlan& outside = add({{0, 10}});
  const TablePlan& inside = add({{5, 10}}, {}, &quota);
  plan();
  EXPECT_EQ(outside.to_evict, BytesByBand{});
  EXPECT_EQ(inside.to_evict[5], 10 * kMegabyte - low_water(quota.limit));
}

TEST_F(EvictionPlanTest, OnlyMuchHotterBlocksDisplaceOthers) {
  const TablePlan& table = add({{4, 29}}, {{6, 50}, {7, 3}});
  plan();
  EXPECT_EQ(table.to_fetch[6], 0U);
  EXPECT_EQ(table.to_fetch[7], 3 * kMegabyte);
  EXPECT_EQ(table.to_evict[4], 3 * kMegabyte);
}

TEST_F(EvictionPlanTest, ALargeTablesHotBlocksLeaveASmallTableAlone) {
  const TablePlan& small = add({{1, 9}});
  const TablePlan& large = add({{30, 20}}, {{30, 100}});
  plan();
  EXPECT_EQ(small.to_evict, BytesByBand{});
  EXPECT_EQ(large.to_fetch, BytesByBand{});
}

TEST_F(EvictionPlanTest, BookkeepingCountsTowardsATablesShare) {
  const TablePlan& other = add({{1, 19}});
  add({}, {{30, 100}}).fixed = 10 * kMegabyte;
  server_.used += 10 * kMegabyte;
  plan();
  EXPECT_EQ(other.to_evict, BytesByBand{});
}

TEST_F(EvictionPlanTest, ColdBlocksComeBackOnlyIntoFreeMemory) {
  const TablePlan& table = add({{0, 20}}, {{0, 50}, {1, 2}});
  plan();
  EXPECT_EQ(table.to_evict, BytesByBand{});
  EXPECT_EQ(table.to_fetch[1], 2 * kMegabyte);
  EXPECT_EQ(server_.used, preload_mark(kLimit));
}

TEST_F(EvictionPlanTest, APinnedTableDisplacesAnyOtherAndNeverLeaves) {
  TablePlan& pinned = add({{0, 10}}, {{0, 8}});
  pinned.claim = Claim::kPinned;
  const TablePlan& hot = add({{40, 21}});
  plan();
  EXPECT_EQ(pinned.to_evict, BytesByBand{});
  EXPECT_EQ(megabytes_in(pinned.to_fetch), 8U);
  EXPECT_EQ(hot.to_evict[40], 9 * kMegabyte + kMostFramesPerSlab * kFrameSize);
}

TEST_F(EvictionPlanTest, ARoundKeepsToItsBudget) {
  const TablePlan& table = add({{0, 100}});
  plan(5 * kMegabyte);
  EXPECT_EQ(megabytes_in(table.to_evict), 5U);
}

}  // namespace
}  // namespace mmrel::test
