// The shared memory that holds every table and index.
//
// One process maps the arena and forks the others, so an address means the same in all of them.
// Thread-safe. Small blocks come from slabs of one frame each, larger ones take whole frames.
// Freed memory stays mapped: an optimistic reader that follows a stale pointer reads garbage, and
// finds that out when it validates, but it never faults.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "mmrel/memory/frame_map.h"
#include "mmrel/memory/latch.h"

namespace mmrel {

// How close to a limit an allocation may go.
enum class Urgency : uint8_t {
  kGrowth,  // stops short of the limit, so that existing rows can still be changed and indexed
  kWithinLimit,
  kEssential,  // ignores the limit: work that leads to freeing memory, such as a delete
};

// How much of a limit a request may fill.
constexpr size_t usable_part(size_t limit, Urgency urgency) {
  constexpr size_t kHeadroomShare = 16;
  if (urgency == Urgency::kEssential) return SIZE_MAX;
  return urgency == Urgency::kGrowth ? limit - limit / kHeadroomShare : limit;
}

// Adds create() and destroy() to an allocator that has allocate() and release() and derives from
// it.
template <typename Allocator>
class ObjectFactory {
 public:
  // Null when memory is full.
  template <typename T, typename... Args>
  T* create(Urgency urgency, Args&&... args) {
    static_assert(alignof(T) <= 16);
    void* block = static_cast<Allocator*>(this)->allocate(sizeof(T), urgency);
    return block != nullptr ? new (block) T(std::forward<Args>(args)...) : nullptr;
  }

  template <typename T>
  void destroy(T* object) {
    object->~T();
    static_cast<Allocator*>(this)->release(object);
  }
};

class Arena : public ObjectFactory<Arena> {
 public:
  // Reserves address space for `capacity` bytes. Returns null, with errno set, on failure.
  static Arena* map(size_t capacity, size_t limit);
  // Frees the memory even if another process still maps it, as the server's logger does after a
  // crash. No process may use the arena again.
  static void unmap(Arena* arena);

  // Null when memory is full. A block is aligned to 16 bytes, to 64 if its size is a power of two
  // from 64 up, and to kFrameSize if it is that large.
  void* allocate(size_t size, Urgency urgency);
  void release(void* block);
  // What a request for `size` bytes really takes.
  static size_t block_size(size_t size);
  size_t size_of(const void* block) const;

  bool contains(const void* address) const {
    return std::bit_cast<uintptr_t>(address) - std::bit_cast<uintptr_t>(mapping_) < mapping_size_;
  }

  size_t limit() const { return limit_.load(std::memory_order_relaxed); }
  void set_limit(size_t limit) { limit_.store(limit, std::memory_order_relaxed); }
  size_t bytes_in_use() const { return frames_.frames_in_use() * kFrameSize; }
  size_t bytes_resident() const { return frames_.resident_extents() * kExtentSize; }
  size_t bytes_in_huge_pages() const { return frames_.huge_extents() * kExtentSize; }
  // The unused room in slabs, which counts as in use.
  size_t bytes_idle_in_slabs() const;

  // For tests: lets `granted` allocations succeed, and then fails `refused` of them, whatever their
  // urgency. Returns how many were failed since the last call.
  uint64_t inject_failures(uint64_t granted, uint64_t refused);

 private:
  struct Frame;
  struct Geometry;

  // The slabs of one block size that have room.
  struct alignas(64) SlabList {
    RankedLatch<LockRank::kSlabList> latch;
    Frame* first = nullptr;
    size_t idle_bytes = 0;
  };

  static constexpr size_t kSizeClasses = 34;
  // Processes on different CPUs use different slab lists.
  static constexpr size_t kShards = 8;

  Arena(const Geometry& geometry, size_t limit);

  size_t frame_of(const void* address) const {
    return static_cast<size_t>(static_cast<const std::byte*>(address) - base_) / kFrameSize;
  }
  std::byte* address_of(const Frame& frame) const;
  bool should_inject_failure();
  Frame* take_frames(size_t count, Urgency urgency);
  void* allocate_from_slab(size_t size_class, Urgency urgency);
  void release_to_slab(Frame& slab, void* block);

  std::byte* base_;
  Frame* descriptors_;
  void* mapping_;
  size_t mapping_size_;
  std::atomic<size_t> limit_;
  std::atomic<uint64_t> allocations_to_grant_{0};
  std::atomic<uint64_t> allocations_to_fail_{0};
  std::atomic<uint64_t> allocations_seen_{0};
  alignas(64) FrameMap frames_;
  SlabList slabs_[kShards * kSizeClasses];
};

}  // namespace mmrel
