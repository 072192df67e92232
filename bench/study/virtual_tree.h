// Kersten's virtual tree as a node layout: a binary search tree laid out in key order in an array,
// with gaps where it has no node. A cell's place gives those of its children, so it has no links.
//
// Invariant: below a gap there are only gaps. The leaves are the cells with even numbers.
#pragma once

#include <algorithm>
#include <span>

#include "entry.h"

namespace study {

template <size_t kCells>
class VirtualTree {
 public:
  static_assert(std::has_single_bit(kCells + 1));
  static constexpr size_t kCapacity = kCells;

  VirtualTree() { assign({}); }

  size_t size() const { return count_; }

  const Row* find(Key key) const {
    const size_t cell = cell_of(key);
    return keys_[cell] == key ? rows_[cell] : nullptr;
  }

  bool insert(const Row* row) {
    size_t cell = cell_of(row->key);
    if (keys_[cell] == row->key) return false;
    const size_t hole = nearest_hole(cell);
    if (hole > cell) {
      cell += keys_[cell] < row->key ? 1 : 0;
      std::copy_backward(keys_ + cell, keys_ + hole, keys_ + hole + 1);
      std::copy_backward(rows_ + cell, rows_ + hole, rows_ + hole + 1);
    } else if (hole < cell) {
      cell -= keys_[cell] > row->key ? 1 : 0;
      std::copy(keys_ + hole + 1, keys_ + cell + 1, keys_ + hole);
      std::copy(rows_ + hole + 1, rows_ + cell + 1, rows_ + hole);
    }
    keys_[cell] = row->key;
    rows_[cell] = row;
    lift(hole);
    count_++;
    return true;
  }

  const Row* erase(Key key) {
    size_t cell = cell_of(key);
    if (keys_[cell] != key) return nullptr;
    const Row* row = rows_[cell];
    keys_[cell] = kNoKey;
    for (size_t heir = heir_of(cell); heir != cell; heir = heir_of(cell)) {
      move(heir, std::exchange(cell, heir));
    }
    count_--;
    return row;
  }

  void assign(std::span<const InlineEntry> entries) {
    std::fill_n(keys_, kCells, kNoKey);
    spread(entries, kRoot);
    count_ = entries.size();
  }

  template <typename Call>
  bool visit(Key low, Call call) const {
    // The search ends among gaps, or beside the key's place.
    for (size_t cell = low > 0 ? cell_of(low) : 0; cell < kCells; cell++) {
      if (is_gap(cell) || keys_[cell] < low) continue;
      if (!call(InlineEntry{keys_[cell], rows_[cell]})) return false;
    }
    return true;
  }

 private:
  static constexpr size_t kRoot = kCells / 2;

  // The distance to the cell's children, which is 0 for a leaf.
  static size_t reach_of(size_t cell) { return (~cell & (cell + 1)) / 2; }
  bool is_gap(size_t cell) const { return keys_[cell] == kNoKey; }

  // The key's cell, or the leaf where its search ends. Unrolled, and free of branches: a gap needs
  // no test, since it compares as greater than any key.
  size_t cell_of(Key key) const {
    size_t cell = kRoot;
#pragma GCC unroll 8
    for (size_t reach = (kCells + 1) / 4; reach > 0; reach /= 2) {
      const Key met = keys_[cell];
      cell += reach * (static_cast<size_t>(met < key) - static_cast<size_t>(met > key));
    }
    return cell;
  }

  // Among the leaves, since every gap has one below it on either side.
  size_t nearest_hole(size_t leaf) const {
    for (size_t distance = 0;; distance += 2) {
      if (distance <= leaf && is_gap(leaf - distance)) return leaf - distance;
      if (leaf + distance < kCells && is_gap(leaf + distance)) return leaf + distance;
    }
  }

  // Moves a new leaf up to the highest gap above it.
  void lift(size_t leaf) {
    for (size_t cell = kRoot; cell != leaf;
         cell += leaf > cell ? reach_of(cell) : -reach_of(cell)) {
      if (is_gap(cell)) return move(leaf, cell);
    }
  }

  // The entry below the cell that is next to it in order, or the cell itself if there is none.
  size_t heir_of(size_t cell) const {
    for (size_t distance = 1; distance < 2 * reach_of(cell); distance++) {
      if (!is_gap(cell - distance)) return cell - distance;
      if (!is_gap(cell + distance)) return cell + distance;
    }
    return cell;
  }

  void move(size_t from, size_t to) {
    keys_[to] = std::exchange(keys_[from], kNoKey);
    rows_[to] = rows_[from];
  }

  void spread(std::span<const InlineEntry> entries, size_t cell) {
    if (entries.empty()) return;
    const size_t middle = entries.size() / 2;
    keys_[cell] = entries[middle].key();
    rows_[cell] = entries[middle].row;
    spread(entries.first(middle), cell - reach_of(cell));
    spread(entries.subspan(middle + 1), cell + reach_of(cell));
  }

  Key keys_[kCells];
  size_t count_ = 0;
  const Row* rows_[kCells] = {};
};

}  // namespace study
