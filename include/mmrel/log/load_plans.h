// What is needed to load each partition of a table: its extents in the file, and its records from
// the unsorted log. One block of the arena, which never changes.
#pragma once

#include <cassert>

#include "mmrel/log/directory.h"

namespace mmrel {

class LoadPlans {
 public:
  struct LoadPlan {
    std::span<const Extent> extents;
    Bytes unsorted;
    size_t rows;
  };

  // If there is a sorter, Directory::add_sorted must have been called with it. Null when memory is
  // full. Release the result with Account::release.
  static LoadPlans* create(Account& account, const Directory& directory, const Sorter* sorter);

  const LoadPlan& operator[](size_t partition) const {
    assert(partition < size_);
    return reinterpret_cast<const LoadPlan*>(this + 1)[partition];
  }
  size_t size() const { return size_; }

 private:
  size_t size_ = 0;
  // The load plans follow, then all extents, then all records.
};

}  // namespace mmrel
