// What the engine's tests share: an arena, seeded choices, and rows as plain strings.
#pragma once

#include <gtest/gtest.h>
#include <sched.h>

#include <cstdlib>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "mmrel/memory/local.h"
#include "mmrel/storage/row_copy.h"
#include "mmrel/storage/segment.h"

namespace mmrel::test {

inline constexpr size_t kMegabyte = size_t{1} << 20;

class ArenaTest : public ::testing::Test {
 protected:
  static constexpr size_t kCapacity = 256 * kMegabyte;

  ~ArenaTest() override { Arena::unmap(&arena_); }

  // Makes every request within the limit fail, even one that a slab had room for.
  void exhaust_memory() {
    arena_.set_limit(0);
    for (size_t size = 16; size <= kFrameSize / 2; size += 16) {
      while (arena_.allocate(size, Urgency::kWithinLimit) != nullptr) {
      }
    }
  }

  Arena& arena_ = *Arena::map(kCapacity, kCapacity);
};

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

inline constexpr LocalMemory kHeapMemory = {
    [](void* /*context*/, size_t size) { return std::malloc(size); },
    [](void* block) { std::free(block); }, nullptr};

// Avoids the standard distributions, whose results differ between libraries.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t next() { return engine_(); }
  size_t below(size_t bound) { return next() % bound; }
  bool one_in(size_t chances) { return below(chances) == 0; }

  std::string bytes(size_t size) {
    std::string text(align_up(size, 8), '\0');
    for (size_t at = 0; at < size; at += 8) {
      store_unaligned(reinterpret_cast<std::byte*>(text.data() + at), next());
    }
    text.resize(size);
    return text;
  }

 private:
  std::mt19937_64 engine_;
};

using Cell = std::optional<std::string>;
using Cells = std::vector<Cell>;

inline constexpr Width kMixedWidths[] = {Width{4}, Width::kVariable, Width{8},
                                         Width{1}, Width{16},        Width::kVariable,
                                         Width{6}, Width{2},         Width::kVariable};

// Strings come in the lengths of every place, and of the borders between places.
inline Cell random_cell(Random& random, Width width) {
  constexpr size_t kBorders[] = {0, 7, 8, 2048, 2049, 40000};
  if (random.one_in(6)) return std::nullopt;
  if (width != Width::kVariable) return random.bytes(static_cast<size_t>(width));
  return random.bytes(random.one_in(12) ? kBorders[random.below(std::size(kBorders))]
                                        : random.below(200));
}

inline Cells random_cells(Random& random, const Layout& layout) {
  Cells cells;
  for (size_t column = 0; column < layout.column_count(); column++) {
    cells.push_back(random_cell(random, layout.field(column).width));
  }
  return cells;
}

inline Value value_of(const Cell& cell) {
  return cell ? Value{reinterpret_cast<const std::byte*>(cell->data()), cell->size()} : Value{};
}

inline Cell cell_of(const Value& value) {
  return value.is_null() ? Cell() : Cell({reinterpret_cast<const char*>(value.data), value.size});
}

inline std::vector<Value> values_of(const Cells& cells) {
  std::vector<Value> values;
  for (const Cell& cell : cells) values.push_back(value_of(cell));
  return values;
}

// Gives some cells new values. The result points into `cells`.
inline std::vector<ColumnValue> change_some(Random& random, const Layout& layout, Cells& cells) {
  std::vector<ColumnValue> changes;
  for (size_t column = 0; column < cells.size(); column++) {
    if (!random.one_in(3)) continue;
    cells[column] = random_cell(random, layout.field(column).width);
    changes.push_back({static_cast<uint16_t>(column), value_of(cells[column])});
  }
  return changes;
}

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
                                     Certainty certainty = Certainty::kUnknown) {
  const std::vector<Value> values = values_of(cells);
  const std::optional<SlotId> slot = guard.partition().choose_slot(guard, values);
  const bool filled =
      slot && Row(guard, *slot).fill(values, {xid, 0}, certainty, Urgency::kWithinLimit);
  return filled ? slot : std::nullopt;
}

// What is wrong with the first faulty partition, or null.
inline const char* verify(const Segment& segment) {
  const char* fault = nullptr;
  segment.for_each_partition([&](Partition& partition) {
    if (fault == nullptr) fault = partition.verify(PartitionGuard(partition));
  });
  return fault;
}

}  // namespace mmrel::test
