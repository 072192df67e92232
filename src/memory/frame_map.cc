#include "mmrel/memory/frame_map.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <bit>
#include <cassert>

#include <algorithm>
#include <cerrno>
#include <mutex>

namespace mmrel {
namespace {

// MADV_POPULATE_WRITE and MADV_COLLAPSE, which older C libraries lack and older kernels refuse.
constexpr int kAdvisePopulateWrite = 23;
constexpr int kAdviseCollapse = 25;

constexpr uint64_t kFull = ~uint64_t{0};
constexpr size_t kMinSpares = 8;

constexpr uint64_t bit_of(size_t frame) { return uint64_t{1} << (frame % kFramesPerExtent); }

}  // namespace

std::optional<size_t> FrameMap::take(size_t count, size_t max_in_use) {
  assert(count > 0);
  const std::lock_guard guard(latch_);
  if (frames_in_use() + count > max_in_use) return std::nullopt;
  const std::optional<size_t> first = find_run(count);
  if (!first) {
    errno = EFBIG;
    return std::nullopt;
  }

  const size_t end = *first + count;
  for (size_t extent = *first / kFramesPerExtent; extent * kFramesPerExtent < end; extent++) {
    if (!make_resident(extent)) return std::nullopt;
  }
  for (size_t frame = *first; frame < end; frame++) {
    Extent& extent = extents_[frame / kFramesPerExtent];
    assert(extent.resident && (extent.taken & bit_of(frame)) == 0);
    if (extent.taken == 0) spares_--;
    extent.taken |= bit_of(frame);
  }
  in_use_ += count;
  return first;
}

void FrameMap::give_back(size_t first, size_t count) {
  const std::lock_guard guard(latch_);
  assert(count <= frames_in_use() && first + count <= extent_count_ * kFramesPerExtent);
  for (size_t frame = first; frame < first + count; frame++) {
    Extent& extent = extents_[frame / kFramesPerExtent];
    assert((extent.taken & bit_of(frame)) != 0);
    extent.taken &= ~bit_of(frame);
    if (extent.taken == 0) spares_++;
  }
  in_use_ -= count;
  first_open_ = std::min(first_open_, first / kFramesPerExtent);
  release_spares(count / kFramesPerExtent + 2);
}

std::optional<size_t> FrameMap::find_run(size_t count) {
  assert(latch_.is_held());
  while (first_open_ < extent_count_ && extents_[first_open_].taken == kFull) first_open_++;

  size_t run = 0;
  for (size_t extent = first_open_; extent < extent_count_; extent++) {
    const uint64_t taken = extents_[extent].taken;
    if (taken == kFull) {
      run = 0;
      continue;
    }
    // A slab's run lies within one extent, so that a search among scattered frames is quick.
    if (count <= kMostFramesPerSlab) {
      uint64_t starts = ~taken;
      for (size_t more = 1; more < count; more++) starts &= ~taken >> more;
      if (starts != 0)
        return extent * kFramesPerExtent + static_cast<size_t>(std::countr_zero(starts));
      continue;
    }
    for (size_t frame = 0; frame < kFramesPerExtent; frame++) {
      run = (taken & bit_of(frame)) != 0 ? 0 : run + 1;
      if (run == count) return extent * kFramesPerExtent + frame + 1 - count;
    }
  }
  return std::nullopt;
}

bool FrameMap::make_resident(size_t extent) {
  assert(latch_.is_held());
  if (extents_[extent].resident) return true;
  if (!(file_ < 0 ? populate(extent) : reserve_on_disk(extent))) return false;
  extents_[extent].resident = true;
  racy_store(resident_end_, std::max(resident_end_, extent + 1));
  resident_++;
  spares_++;
  return true;
}

// MADV_COLLAPSE needs one resident page to start from. Populating with madvise, instead of by
// touching the pages, reports a shortage of memory as an error and not as a signal.
bool FrameMap::populate(size_t extent) {
  std::byte* start = base_ + extent * kExtentSize;
  const auto fault_in = [start](size_t size) {
    return madvise(start, size, kAdvisePopulateWrite) == 0 || errno == EINVAL || errno == EINTR;
  };
  if (!fault_in(1)) return false;
  const bool huge = madvise(start, kExtentSize, kAdviseCollapse) == 0;
  if (!huge && !fault_in(kExtentSize)) return false;
  extents_[extent].huge = huge;
  huge_ += huge ? 1 : 0;
  return true;
}

// Likewise a full disk is an error here, and not a signal at a later write to the mapping. The file
// goes on a little further, since a torn offset may lead a reader that far beyond a frame.
bool FrameMap::reserve_on_disk(size_t extent) const {
  constexpr size_t kReach = 3 * kFrameSize;
  do {
    errno = posix_fallocate(file_, static_cast<off_t>(extent * kExtentSize), kExtentSize + kReach);
  } while (errno == EINTR);
  return errno == 0;
}

// Spare extents save page faults when undo is allocated and freed in turn. They go back to the
// system in batches, highest first. That is slow, so a batch is spread over several calls.
void FrameMap::release_spares(size_t most) {
  assert(latch_.is_held());
  const size_t keep = std::max(kMinSpares, frames_in_use() / kFramesPerExtent / 8);
  is_releasing_ = spares_ > (is_releasing_ ? keep : 2 * keep);
  if (!is_releasing_) return;
  for (size_t extent = resident_end_; extent-- > 0 && spares_ > keep && most > 0;) {
    if (release_if_spare(extent)) most--;
  }
}

void FrameMap::release_beyond(size_t frames) {
  const size_t first = (frames + kFramesPerExtent - 1) / kFramesPerExtent;
  for (size_t extent = racy_load(resident_end_); extent-- > first;) {
    const std::lock_guard guard(latch_);
    release_if_spare(extent);
  }
}

bool FrameMap::release_if_spare(size_t extent) {
  assert(latch_.is_held());
  if (!extents_[extent].resident || extents_[extent].taken != 0 ||
      madvise(base_ + extent * kExtentSize, kExtentSize, MADV_REMOVE) != 0) {
    return false;
  }
  extents_[extent].resident = false;
  huge_ -= extents_[extent].huge ? 1 : 0;
  resident_--;
  spares_--;
  return true;
}

}  // namespace mmrel
