// What it takes to recover each partition of a table, in one block of the arena: its extents, and
// its records in the unsorted log. It never changes.
#pragma once

#include "mmrel/log/directory.h"

namespace mmrel {

class Recipes {
 public:
  struct Recipe {
    std::span<const Extent> extents;
    Bytes unsorted;
    size_t rows;
  };

  // The directory has counted in the sorter's records, if there is a sorter. Null when memory is
  // full. Release it with Account::release.
  static Recipes* create(Account& account, const Directory& directory, const Sorter* sorter);

  const Recipe& operator[](size_t partition) const {
    return reinterpret_cast<const Recipe*>(this + 1)[partition];
  }
  size_t size() const { return size_; }

 private:
  size_t size_ = 0;
  // The recipes follow, then all extents, then all records.
};

}  // namespace mmrel
