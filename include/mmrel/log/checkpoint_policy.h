// When a partition gets a new image.
//
// Besides the thesis's update count and age there is space. A bin may cost half as much as its
// image, and a quarter of the pages in use may be waste. That bounds images and bins together at
// twice the live data.
#pragma once

#include "mmrel/log/directory.h"

namespace mmrel {

enum class CheckpointCause : uint8_t { kCount, kAge, kSpace, kRequest };
inline constexpr size_t kCheckpointCauses = 4;

struct CheckpointRules {
  uint64_t changes;
  Seconds older_than;  // a bin begun at this time, or before
  bool requested;      // every bin
};

class CheckpointPolicy {
 public:
  // `page_room` is what a page can hold of images or bins.
  CheckpointPolicy(const Directory& directory, const CheckpointRules& rules, size_t file_pages,
                   size_t page_room);

  // `unstored` is what the bin has besides its extents.
  std::optional<CheckpointCause> cause_for(const DirectoryEntry& entry, size_t unstored) const;
  // Whether the entry's age can ever be a cause.
  static bool may_age(const DirectoryEntry& entry) { return is_worth_rewriting(entry, 0); }

 private:
  static uint64_t cost_of_bin(const DirectoryEntry& entry, size_t unstored);
  static bool is_worth_rewriting(const DirectoryEntry& entry, size_t unstored);

  CheckpointRules rules_;
  Vector<uint32_t> bytes_by_page_;
  // A page with fewer bytes in use is to be emptied.
  size_t sparse_below_ = 0;
};

}  // namespace mmrel
