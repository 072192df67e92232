#include "mmrel/index/row_index.h"

#include "support.h"

namespace mmrel::test {
namespace {

enum class KeyPlace : uint8_t { kInRow, kKept };

// The key is the third column and then the first. A row's prefix is its place in rows_.
class RowIndexTest : public ArenaTest, public ::testing::WithParamInterface<KeyPlace> {
 protected:
  static constexpr Width kWidths[] = {Width{4}, Width{8}, Width::kVariable};
  static constexpr uint16_t kKeyColumns[] = {2, 0};
  static constexpr Width kKeyWidths[] = {Width::kVariable, Width{4}};

  struct Indexed {
    RowId id;
    Cells key;
    KeyRef ref;
  };

  void add_rows(size_t count) {
    while (count-- > 0) {
      const Cells cells = random_cells(random_, *partition_->layout());
      std::optional<SlotId> slot;
      while (!(slot = add_row(PartitionGuard(*partition_), cells))) {
        partition_ = &open_partition(segment_, kWidths);
      }
      const RowId id = {partition_->id(), *slot};
      const Cells key = {cells[2], cells[0]};
      const KeyRef ref = index_.make_ref(id, values_of(key)).value();
      EXPECT_TRUE(
          index_.tree().append(std::array{Entry{rows_.size(), ref}}, Urgency::kWithinLimit));
      rows_.push_back({id, key, ref});
    }
  }

  void kill(RowId id) { Row(PartitionGuard(segment_.partition(id.partition)), id.slot).kill(); }

  std::vector<uint64_t> prefixes() {
    struct Start final : Probe {
      Side side_of(Entry /*entry*/, const Position& /*source*/) override { return Side::kAfter; }
    } start;
    std::vector<uint64_t> seen;
    Position position = index_.tree().seek(start);
    do {
      for (size_t at = 0; at < position.count; at++) seen.push_back(position.entry(at).prefix);
    } while (TTree::step_right(position) == Step::kMoved);
    return seen;
  }

  Random random_{1};
  Segment segment_{account_};
  Partition* partition_ = &open_partition(segment_, kWidths);
  RowIndex index_{segment_, GetParam() == KeyPlace::kKept ? KeySource{{}, kKeyWidths}
                                                          : KeySource{kKeyColumns, {}}};
  std::vector<Indexed> rows_;
};

TEST_P(RowIndexTest, AnEntryLeadsToItsRowAndItsKey) {
  ASSERT_TRUE(index_.usable());
  EXPECT_EQ(index_.keeps_keys(), GetParam() == KeyPlace::kKept);
  add_rows(600);
  ASSERT_GT(segment_.partition_count(), 1U);
  std::vector<std::byte> buffer(2 * kFrameSize);
  for (const Indexed& row : rows_) {
    ASSERT_EQ(index_.row_of(row.ref), row.id);
    Value values[2];
    ASSERT_LE(index_.copy_key(row.ref, 2, buffer, values).value(), buffer.size());
    ASSERT_EQ((Cells{cell_of(values[0]), cell_of(values[1])}), row.key);
  }
}

TEST_P(RowIndexTest, ErasesTheEntriesOfDeadRowsWhoseKeysGoWithTheirSlots) {
  add_rows(600);
  std::vector<uint64_t> alive;
  for (size_t number = 0; number < rows_.size(); number++) {
    if (random_.one_in(3)) {
      alive.push_back(number);
    } else {
      kill(rows_[number].id);
    }
  }
  const size_t key_bytes = index_.bytes() - index_.tree().bytes();
  index_.erase_dead();
  EXPECT_EQ(prefixes(), alive);
  EXPECT_STREQ(index_.tree().verify(), nullptr);
  for (const uint64_t number : alive) ASSERT_EQ(index_.row_of(rows_[number].ref), rows_[number].id);

  for (const uint64_t number : alive) kill(rows_[number].id);
  index_.erase_dead();
  EXPECT_TRUE(prefixes().empty());
  segment_.advance_slots(SlotState::kDead, SlotState::kFree);
  EXPECT_EQ(key_bytes > 0, index_.keeps_keys());
  EXPECT_LE(index_.bytes() - index_.tree().bytes(), key_bytes / 2);
}

TEST_P(RowIndexTest, OnlyAKeptKeyNeedsMemory) {
  const StayOnCpu stay;
  const RowId row = {
      partition_->id(),
      add_row(PartitionGuard(*partition_), random_cells(random_, *partition_->layout())).value()};
  exhaust_memory();
  const Cells key = {std::string(5000, 'x'), "four"};
  EXPECT_EQ(index_.make_ref(row, values_of(key)).has_value(), !index_.keeps_keys());
}

INSTANTIATE_TEST_SUITE_P(Keys, RowIndexTest, ::testing::Values(KeyPlace::kInRow, KeyPlace::kKept));

}  // namespace
}  // namespace mmrel::test
