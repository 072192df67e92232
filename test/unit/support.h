// What the engine's tests share: an arena, and ways to make and compare rows.
#pragma once

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mman.h>

#include <functional>

#include "mmrel/storage/row_copy.h"
#include "plain_rows.h"

namespace mmrel::test {

class ArenaTest : public ::testing::Test {
 protected:
  static constexpr size_t kCapacity = 256 * kMegabyte;
  static constexpr size_t kSwapCapacity = 64 * kMegabyte;

  ~ArenaTest() override { Arena::unmap(&arena_); }

  // Makes every request within the limit fail, even one that a slab had room for.
  void exhaust_memory() {
    arena_.set_limit(0);
    for (size_t size = 16; size <= kFrameSize / 2; size += 16) {
      for (const Pool pool : {Pool::kFixed, Pool::kMovable, Pool::kNotes}) {
        while (arena_.allocate_in(Tier::kMemory, pool, size, Urgency::kWithinLimit) != nullptr) {
        }
      }
    }
  }

  // Nothing goes to the swap file by itself until a test calls set_may_swap.
  Arena& arena_ = *Arena::map(kCapacity, kCapacity, {memfd_create("swap", 0), kSwapCapacity});
  Account account_{arena_};
};

// Moves each block to the other tier, or all to one.
class TestMover final : public Mover {
 public:
  explicit TestMover(
      std::optional<Tier> target = {}, std::function<void()> after_copy = [] {})
      : target_(target), after_copy_(std::move(after_copy)) {}

  std::optional<Tier> choose(const Movable& movable) override {
    const Tier other = movable.residence.is_swapped() ? Tier::kMemory : Tier::kSwap;
    return target_ && movable.bytes_in(*target_ == Tier::kSwap ? Tier::kMemory : Tier::kSwap) == 0
               ? std::nullopt
               : std::optional(target_.value_or(other));
  }
  void note_copied() override { after_copy_(); }

 private:
  std::optional<Tier> target_;
  std::function<void()> after_copy_;
};

template <typename Structure>
void move_blocks(Structure& structure, std::optional<Tier> target = {}) {
  TestMover mover(target);
  structure.offer_to(mover);
}

// Keeps the calling thread on its CPU, and so on one set of the arena's slabs.
class StayOnCpu {
 public:
  StayOnCpu() {
    sched_getaffinity(0, sizeof before_, &before_);
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
  }
  ~StayOnCpu() { sched_setaffinity(0, sizeof before_, &before_); }
  StayOnCpu(const StayOnCpu&) = delete;
  StayOnCpu& operator=(const StayOnCpu&) = delete;

 private:
  cpu_set_t before_;
};

// A copy does not say how long its strings are: the host's values carry their own lengths.
inline bool copy_holds(const RowCopy& copy, const Cells& cells) {
  const std::byte* slot = copy.buffer.data();
  if (copy.layout->column_count() != cells.size()) return false;
  for (size_t column = 0; column < cells.size(); column++) {
    const Cell& cell = cells[column];
    if (copy.layout->is_null(slot, column) != !cell) return false;
    if (!cell) continue;
    const Layout::Field& field = copy.layout->field(column);
    const std::byte* data = slot + field.offset;
    if (field.is_string()) data = load_unaligned<const std::byte*>(data);
    if (std::memcmp(data, cell->data(), cell->size()) != 0) return false;
  }
  return true;
}

inline bool version_holds(const Row& row, const UndoNote* undo, const Cells& cells) {
  std::vector<std::byte> buffer;
  RowCopy copy;
  for (copy_version(row, undo, copy); !copy.fits(); copy_version(row, undo, copy)) {
    buffer.resize(copy.size);
    copy.buffer = buffer;
  }
  return copy_holds(copy, cells);
}

inline bool row_holds(const Row& row, const Cells& cells) {
  if (row.layout().column_count() != cells.size()) return false;
  for (size_t column = 0; column < cells.size(); column++) {
    if (!row.holds(column, value_of(cells[column]))) return false;
  }
  return true;
}

inline Partition& open_partition(Segment& segment, std::span<const Width> widths) {
  Partition& partition = *segment.take_vacant();
  const Layout& layout = *segment.intern_layout(widths);
  EXPECT_TRUE(partition.open(PartitionGuard(partition), layout, Urgency::kWithinLimit));
  return partition;
}

// Nothing if the partition or the arena has no room.
inline std::optional<SlotId> add_row(const PartitionGuard& guard, const Cells& cells, Xid xid = 1,
                                     CommitState commit_state = CommitState::kUnknown) {
  const std::vector<Value> values = values_of(cells);
  const std::optional<SlotId> slot = guard.partition().choose_slot(guard, values);
  const bool filled = slot && guard.partition().reach_slot(guard, *slot, Urgency::kWithinLimit) &&
                      Row(guard, *slot).fill(values, {xid, 0}, commit_state, Urgency::kWithinLimit);
  return filled ? slot : std::nullopt;
}

}  // namespace mmrel::test
