// A hash table from codes to the records of groups, whose keys only the caller understands.
// Belongs to one process.
#pragma once

#include <bit>
#include <cassert>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class GroupTable {
 public:
  explicit GroupTable(LocalMemory memory) : cells_(memory) { clear(); }

  void clear() {
    if (size_ == 0 && !cells_.empty()) return;
    Vector<Cell>(kMinCells, cells_.get_allocator()).swap(cells_);
    shift_ = 64 - std::countr_zero(kMinCells);
    size_ = 0;
  }

  // Includes the room to double.
  size_t bytes() const { return 2 * cells_.size() * sizeof(Cell); }
  static constexpr size_t bytes_for(size_t groups) { return 6 * groups * sizeof(Cell); }

  // Whether it has outgrown the CPU's nearer caches.
  bool is_large() const { return cells_.size() > kMaxCachedCells; }
  void prefetch(Word code) const { __builtin_prefetch(&cells_[code >> shift_]); }

  // The first record with this code, or null.
  std::byte* find_first(Word code) const {
    size_t at = code >> shift_;
    while (cells_[at].code != code && cells_[at].record != nullptr) {
      at = (at + 1) & (cells_.size() - 1);
    }
    return cells_[at].record;
  }

  // Returns the record with this code for which is_same(record) holds. If there is none, adds and
  // returns the result of make(), unless that is null.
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

  static constexpr size_t kMinCells = 256;
  static constexpr size_t kMaxCachedCells = 4096;

  // A small table is kept sparser, since there a mispredicted branch costs more than a cache miss.
  [[gnu::noinline]] void add(size_t place, Cell added) {
    assert(cells_[place].record == nullptr);
    cells_[place] = added;
    if (++size_ * (cells_.size() < kMaxCachedCells ? 8 : 2) <= cells_.size()) return;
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
