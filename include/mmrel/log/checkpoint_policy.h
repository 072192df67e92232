// Decides when a partition gets a new image.
//
// The causes are the thesis's update count and age, and also space: a bin may cost at most half as
// much as its image, and at most a quarter of the pages in use may be waste. That bounds images and
// bins together at twice the live data.
#pragma once

#include "mmrel/log/directory.h"

namespace mmrel {

// The numbers index arrays of counters, in the order of the `checkpoints_by_` columns.
enum class CheckpointCause : uint8_t { kCount, kAge, kSpace, kRequest };
inline constexpr size_t kCheckpointCauses = 4;
static_assert(static_cast<size_t>(CheckpointCause::kRequest) + 1 == kCheckpointCauses);

struct CheckpointRules {
  // A partition is due if its bin has this many changes, or was begun no later than `older_than`.
  uint64_t changes;
  Seconds older_than;
  bool requested;  // every partition with a bin is due
};

class CheckpointPolicy {
 public:
  // `page_room` is what a page can hold of images or bins.
  CheckpointPolicy(const Directory& directory, const CheckpointRules& rules, size_t file_pages,
                   size_t page_room);

  // `unstored` is the size of the bin's new records, which have no extents yet.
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
