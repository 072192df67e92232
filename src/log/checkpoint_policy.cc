#include "mmrel/log/checkpoint_policy.h"

#include <cassert>

namespace mmrel {
namespace {

// Each extent takes room in every later directory, and a read at recovery.
constexpr uint64_t kCostOfExtent = 32;
// Only large values make an image larger than this. Such an image is rewritten for count or age
// only once its bin costs 1/kLargeImageShare of it.
constexpr uint64_t kLargeImage = 8 * kFrameSize;
constexpr uint64_t kLargeImageShare = 16;
// This many pages' worth of waste is ignored, since the last pages that a pass writes are never
// full.
constexpr size_t kIgnoredWastePages = 8;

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
  if (room > used + used / 3 + kIgnoredWastePages * page_room) sparse_below_ = page_room * 3 / 4;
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

  // Rewrite an image to empty the sparse pages that it keeps in use, unless it is large next to
  // them.
  uint64_t pinned = 0;
  for (const Extent& extent : entry.extents) {
    if (bytes_by_page_[static_cast<size_t>(extent.page)] < sparse_below_) pinned += sparse_below_;
  }
  const bool frees_pages = pinned > 0 && pinned >= entry.image_bytes / kLargeImageShare;
  return frees_pages ? std::optional(CheckpointCause::kSpace) : std::nullopt;
}

// A deleted row counts with its share of the image, which is now waste.
uint64_t CheckpointPolicy::cost_of_bin(const DirectoryEntry& entry, size_t unstored) {
  assert(entry.stored_bytes() >= entry.image_bytes);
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
