#include "mmrel/index/translation.h"

#include <algorithm>
#include <cassert>

namespace mmrel {
namespace {

// find() walks through a page's runs, so a page with more than this gets a run for each row.
constexpr size_t kMaxRunsPerPage = 8;

size_t count_runs(std::span<const uint64_t> targets) {
  size_t runs = 0;
  uint64_t expected = Translation::kNotCopied;
  for (const uint64_t target : targets) {
    if (target == Translation::kNotCopied) continue;
    runs += target != expected ? 1 : 0;
    expected = target + 1;
  }
  return runs;
}

}  // namespace

void Translation::add_page(size_t page, std::span<const uint64_t> targets) {
  while (!targets.empty() && targets.back() == kNotCopied)
    targets = targets.first(targets.size() - 1);
  // If the runs are used up, the page counts as not copied. Its rows then get their index entries
  // by a sort.
  if (targets.empty() || runs_.size() >= UINT32_MAX - kMaxSlots) return;
  if (page >= pages_.size()) pages_.resize(page + 1);
  Page& added = pages_[page];
  assert(added.slots == 0 && targets.size() <= kMaxSlotsPerPage);
  added.slots = targets.size();
  added.is_scattered = count_runs(targets) > kMaxRunsPerPage ? 1 : 0;
  if (std::ranges::count(targets, kNotCopied) > 0) {
    added.mask = static_cast<uint32_t>(masks_.size());
    masks_.resize(masks_.size() + (targets.size() + kSlotsPerMask - 1) / kSlotsPerMask);
  }

  for (size_t slot = 0, copied = 0; slot < targets.size(); slot++) {
    const uint64_t target = targets[slot];
    if (added.mask != kNoMask) {
      Mask& mask = masks_[added.mask + slot / kSlotsPerMask];
      if (slot % kSlotsPerMask == 0) mask.before = copied;
      if (target != kNotCopied) mask.copied |= uint64_t{1} << slot % kSlotsPerMask;
    }
    if (target == kNotCopied) continue;
    const bool goes_on = !added.is_scattered && !runs_.empty() && runs_.back().length < kMaxSlots &&
                         uint64_t{runs_.back().first} + runs_.back().length == target;
    if (!goes_on) runs_.push_back({target, 0});
    if (copied++ == 0) {
      added.run = static_cast<uint32_t>(runs_.size() - 1);
      added.skipped = runs_.back().length;
    }
    runs_.back().length++;
  }
}

}  // namespace mmrel
