// A hash table from codes to the records of groups, whose keys only the caller understands.
// Belongs to one process.
#pragma once

#include <bit>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class GroupTable {
 public:
  explicit GroupTable(LocalMemory memory) : cells_(memory) { clear(); }

  void clear() {
    Vector<Cell>(kLeastCells, cells_.get_allocator()).swap(cells_);
    shift_ = 64 - std::countr_zero(kLeastCells);
    size_ = 0;
  }

  // What it will take more, once it has grown.
  size_t bytes_to_grow() const { return cells_.size() * sizeof(Cell); }
  static constexpr size_t bytes_for(size_t groups) { return 6 * groups * sizeof(Cell); }

  // Whether it has outgrown the CPU's nearer caches.
  bool is_large() const { return cells_.size() > kMostCachedCells; }
  void prefetch(Word code) const { __builtin_prefetch(&cells_[code >> shift_]); }

  // The record with this code for which is_same(record) holds, or else make(), which may be null.
  template <typename IsSame, typename Make>
  std::byte* find(Word code, IsSame is_same, Make make) {
    const size_t mask = cells_.size() - 1;
    size_t at = code >> shift_;
    for (; cells_[at].record != nullptr; at = (at + 1) & mask) {
      if (cells_[at].code == code && is_same(cells_[at].record)) return cells_[at].record;
    }
    std::byte* record = make();
    if (record != nullptr) add(at, {code, record});
    return record;
  }

 private:
  struct Cell {
    Word code = 0;
    std::byte* record = nullptr;
  };

  static constexpr size_t kLeastCells = 256;
  static constexpr size_t kMostCachedCells = 4096;

  // A small table is kept sparser, since there a mispredicted branch costs more than a miss.
  [[gnu::noinline]] void add(size_t place, Cell added) {
    cells_[place] = added;
    if (++size_ * (cells_.size() < kMostCachedCells ? 8 : 2) <= cells_.size()) return;
    Vector<Cell> cells(2 * cells_.size(), cells_.get_allocator());
    shift_--;
    for (const Cell& cell : cells_) {
      if (cell.record == nullptr) continue;
      size_t at = cell.code >> shift_;
      while (cells[at].record != nullptr) at = (at + 1) & (cells.size() - 1);
      cells[at] = cell;
    }
    cells_.swap(cells);
  }

  Vector<Cell> cells_;
  int shift_ = 0;
  size_t size_ = 0;
};

}  // namespace mmrel
