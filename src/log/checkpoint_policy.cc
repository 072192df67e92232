#include "mmrel/log/checkpoint_policy.h"

namespace mmrel {
namespace {

// Each extent takes room in every later directory, and a read at recovery.
constexpr uint64_t kCostOfExtent = 32;
// Only large values make an image larger than this. A few small changes do not rewrite those.
constexpr uint64_t kLargeImage = 8 * kFrameSize;
constexpr uint64_t kLargeImageShare = 16;
// The last pages of a run are never full.
constexpr size_t kPagesOfFreeWaste = 8;

}  // namespace

CheckpointPolicy::CheckpointPolicy(const Directory& directory, const CheckpointRules& rules,
                                   size_t file_pages, size_t page_room)
    : rules_(rules), bytes_by_page_(directory.bytes_by_page(file_pages)) {
  size_t room = 0;
  size_t used = 0;
  for (const uint32_t bytes : bytes_by_page_) {
    room += bytes > 0 ? page_room : 0;
    used += bytes;
  }
  if (room > used + used / 3 + kPagesOfFreeWaste * page_room) sparse_below_ = page_room * 3 / 4;
}

std::optional<CheckpointCause> CheckpointPolicy::cause_for(const DirectoryEntry& entry,
                                                           size_t unstored) const {
  if (entry.since != 0) {
    if (rules_.requested) return CheckpointCause::kRequest;
    if (entry.image_bytes > 0 && is_worth_rewriting(entry, unstored)) {
      if (entry.changes >= rules_.changes) return CheckpointCause::kCount;
      if (entry.since <= rules_.older_than) return CheckpointCause::kAge;
    }
    if (cost_of_bin(entry, unstored) >= entry.image_bytes / 2) return CheckpointCause::kSpace;
  }

  // A large image pins few pages for its size, so moving it would gain nothing.
  uint64_t pinned = 0;
  for (const Extent& extent : entry.extents) {
    if (bytes_by_page_[static_cast<size_t>(extent.page)] < sparse_below_) pinned += sparse_below_;
  }
  const bool frees_pages = pinned > 0 && pinned >= entry.image_bytes / kLargeImageShare;
  return frees_pages ? std::optional(CheckpointCause::kSpace) : std::nullopt;
}

// A deleted row leaves its share of the image behind.
uint64_t CheckpointPolicy::cost_of_bin(const DirectoryEntry& entry, size_t unstored) {
  const uint64_t bytes = entry.stored_bytes() - entry.image_bytes + unstored;
  const uint64_t extents = std::min<uint64_t>(entry.extents.size(), entry.changes);
  return bytes + extents * kCostOfExtent +
         entry.ends * (entry.image_bytes / std::max<uint64_t>(entry.image_rows, 1));
}

bool CheckpointPolicy::is_worth_rewriting(const DirectoryEntry& entry, size_t unstored) {
  return entry.image_bytes <= kLargeImage ||
         cost_of_bin(entry, unstored) >= entry.image_bytes / kLargeImageShare;
}

}  // namespace mmrel
