// Rows as plain strings, and seeded choices of them. Free of GoogleTest, for the fuzzer's sake.
#pragma once

#include <cstdlib>
#include <map>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "mmrel/memory/local.h"
#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel::test {

inline constexpr size_t kMegabyte = size_t{1} << 20;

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

// String lengths cover every StringRef::Place, and the boundaries between them.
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

inline Cell cell_at(const Row& row, size_t column) {
  if (row.layout().is_null(row.bytes(), column)) return std::nullopt;
  const Layout::Field& field = row.layout().field(column);
  const std::byte* data = row.bytes() + field.offset;
  const Bytes bytes = field.is_string() ? StringRef::bytes_at(data, row.partition().frame())
                                        : Bytes(data, field.size);
  return cell_of({bytes.data(), bytes.size()});
}

struct PlainRow {
  Xid xid;
  Cells cells;

  bool operator==(const PlainRow&) const = default;
};

// Keyed by RowId::number().
using PlainRows = std::map<uint64_t, PlainRow>;

// The newest version of each row that has not ended.
inline PlainRows current_rows(const Segment& segment) {
  PlainRows rows;
  segment.for_each_partition([&](Partition& partition) {
    if (partition.slot_count() == 0) return;
    const PartitionGuard guard(partition);
    for (size_t slot = 0; slot < partition.slot_count(); slot++) {
      const Row row(guard, static_cast<SlotId>(slot));
      if (!row.live() || row.end() != nullptr) continue;
      PlainRow& plain = rows[row.id().number()];
      plain.xid = row.header().stamp.xid;
      for (size_t column = 0; column < row.layout().column_count(); column++) {
        plain.cells.push_back(cell_at(row, column));
      }
    }
  });
  return rows;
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
