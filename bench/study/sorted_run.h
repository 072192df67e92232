// The thesis's node: entries in order, and a binary search that calculates each step.
#pragma once

#include <algorithm>
#include <cstring>
#include <span>

#include "entry.h"

namespace study {

template <typename Entry>
class SortedRun {
 public:
  static constexpr size_t kCapacity = 52;

  size_t size() const { return count_; }
  const Entry& operator[](size_t index) const { return entries_[index]; }

  size_t count_below(Key key) const {
    return std::ranges::lower_bound(entries_, entries_ + count_, key, {}, &Entry::key) - entries_;
  }

  const Row* find(Key key) const {
    for (size_t low = 0, high = count_; low < high;) {
      const size_t middle = (low + high) / 2;
      const Key met = entries_[middle].key();
      if (met == key) return entries_[middle].row;
      if (met < key) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return nullptr;
  }

  bool insert(const Row* row) {
    const size_t index = count_below(row->key);
    if (holds(index, row->key)) return false;
    const Entry entry = Entry::of(row);
    splice(index, 0, {&entry, 1});
    return true;
  }

  const Row* erase(Key key) {
    const size_t index = count_below(key);
    if (!holds(index, key)) return nullptr;
    const Row* row = entries_[index].row;
    splice(index, 1, {});
    return row;
  }

  void assign(std::span<const Entry> entries) { splice(0, count_, entries); }

  template <typename Call>
  bool visit(Key low, Call call) const {
    return std::all_of(entries_ + (low > 0 ? count_below(low) : 0), entries_ + count_, call);
  }

  bool holds(size_t index, Key key) const { return index < count_ && entries_[index].key() == key; }

  // Replaces `removed` entries, from `index` on.
  void splice(size_t index, size_t removed, std::span<const Entry> added) {
    std::memmove(entries_ + index + added.size(), entries_ + index + removed,
                 (count_ - index - removed) * sizeof(Entry));
    std::ranges::copy(added, entries_ + index);
    count_ += added.size() - removed;
  }

  // Drops the least entry to make room before `index`.
  void shift_in(size_t index, Entry entry) {
    *std::copy(entries_ + 1, entries_ + index, entries_) = entry;
  }

 private:
  size_t count_ = 0;
  Entry entries_[kCapacity];
};

}  // namespace study
