// Which frames of the arena are taken, and which extents the system backs with memory.
//
// Thread-safe. The lowest free frames are handed out first, so that use stays packed into few
// extents. An extent is faulted in as a whole, as a huge page where the kernel allows it, and goes
// back to the system once it is empty, apart from a few spares.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "mmrel/memory/latch.h"

namespace mmrel {

inline constexpr size_t kFrameSize = size_t{32} * 1024;
inline constexpr size_t kFramesPerExtent = 64;
inline constexpr size_t kExtentSize = kFrameSize * kFramesPerExtent;

class FrameMap {
 public:
  struct Extent {
    uint64_t taken;
    bool resident;
    bool huge;
  };

  // `extents` is zeroed memory with an entry for each extent from `base` on.
  FrameMap(std::byte* base, Extent* extents, size_t extent_count)
      : base_(base), extents_(extents), extent_count_(extent_count) {}

  // Takes `count` adjacent frames, unless more than `max_in_use` would then be in use.
  std::optional<size_t> take(size_t count, size_t max_in_use);
  void give_back(size_t first, size_t count);

  size_t frames_in_use() const { return in_use_.load(std::memory_order_relaxed); }
  size_t resident_extents() const { return resident_.load(std::memory_order_relaxed); }
  size_t huge_extents() const { return huge_.load(std::memory_order_relaxed); }

 private:
  std::optional<size_t> find_run(size_t count);
  bool make_resident(size_t extent);
  void release_spares(size_t most);

  RankedLatch<LockRank::kFrameMap> latch_;
  std::byte* base_;
  Extent* extents_;
  size_t extent_count_;
  size_t first_open_ = 0;    // every extent below is full
  size_t resident_end_ = 0;  // no extent from here on is resident
  size_t spares_ = 0;        // resident and empty
  bool is_releasing_ = false;
  std::atomic<size_t> in_use_{0};
  std::atomic<size_t> resident_{0};
  std::atomic<size_t> huge_{0};
};

}  // namespace mmrel
