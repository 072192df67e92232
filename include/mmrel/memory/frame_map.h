// Which frames of one tier of the arena are taken, and which extents the system backs with memory
// or with room on disk.
//
// Thread-safe. The lowest free frames are handed out first, so that use stays packed into few
// extents. An extent of memory is faulted in as a whole, as a huge page where the kernel allows it.
// An extent goes back to the system once it is empty, apart from a few spares.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "mmrel/memory/latch.h"

namespace mmrel {

inline constexpr size_t kFrameSize = size_t{32} * 1024;
inline constexpr size_t kFramesPerExtent = 64;
inline constexpr size_t kMostFramesPerSlab = 4;
inline constexpr size_t kExtentSize = kFrameSize * kFramesPerExtent;

class FrameMap {
 public:
  struct Extent {
    uint64_t taken;
    bool resident;
    bool huge;
  };

  // `extents` is zeroed memory with an entry for each extent from `base` on. `file` is the file
  // that is mapped there, or -1 for memory.
  FrameMap(std::byte* base, Extent* extents, size_t extent_count, int file)
      : base_(base), extents_(extents), extent_count_(extent_count), file_(file) {}

  // Takes `count` adjacent frames, unless more than `max_in_use` would then be in use. If the
  // system refuses, errno says why.
  std::optional<size_t> take(size_t count, size_t max_in_use);
  void give_back(size_t first, size_t count);
  // Returns the empty extents to the system that lie wholly beyond so many frames.
  void release_beyond(size_t frames);

  size_t frames_in_use() const { return in_use_.load(std::memory_order_relaxed); }
  size_t resident_extents() const { return resident_.load(std::memory_order_relaxed); }
  // No frame from here on has ever been taken.
  size_t end_of_use() const { return racy_load(resident_end_) * kFramesPerExtent; }
  size_t huge_extents() const { return huge_.load(std::memory_order_relaxed); }

 private:
  std::optional<size_t> find_run(size_t count);
  bool make_resident(size_t extent);
  bool populate(size_t extent);
  bool reserve_on_disk(size_t extent) const;
  void release_spares(size_t most);
  bool release_if_spare(size_t extent);

  RankedLatch<LockRank::kFrameMap> latch_;
  std::byte* base_;
  Extent* extents_;
  size_t extent_count_;
  int file_;
  size_t first_open_ = 0;    // every extent below is full
  size_t resident_end_ = 0;  // no extent from here on is resident
  size_t spares_ = 0;        // resident and empty
  bool is_releasing_ = false;
  std::atomic<size_t> in_use_{0};
  std::atomic<size_t> resident_{0};
  std::atomic<size_t> huge_{0};
};

}  // namespace mmrel
