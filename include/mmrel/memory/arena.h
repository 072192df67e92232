// The shared memory that holds every table and index.
//
// One process maps the arena and forks the others, so an address means the same in all of them.
// It has two tiers: memory, which the limit applies to, and a mapped swap file for the rest.
// Thread-safe. Small blocks come from slabs of a frame or a few, larger ones take whole frames.
// Freed memory stays mapped: an optimistic reader that follows a stale pointer reads garbage, and
// finds that out when it validates, but it never faults.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "mmrel/memory/evictor_link.h"
#include "mmrel/memory/frame_map.h"
#include "mmrel/memory/latch.h"

namespace mmrel {

// How close to a limit an allocation may go.
enum class Urgency : uint8_t {
  kGrowth,     // stops short of the limit, so that existing rows can still be changed and indexed
  kEvictable,  // goes on while the evictor catches up, but leaves room for what cannot move
  kWithinLimit,
  kEssential,  // ignores the limit: work that leads to freeing memory, such as a delete
};

// How much of a limit a request may fill.
constexpr size_t usable_part(size_t limit, Urgency urgency) {
  constexpr size_t kHeadroomShare = 16;
  if (urgency == Urgency::kEssential) return SIZE_MAX;
  if (urgency == Urgency::kEvictable) return limit - limit / (2 * kHeadroomShare);
  return urgency == Urgency::kGrowth ? limit - limit / kHeadroomShare : limit;
}

// The evictor starts when more than the first is in use, and stops at the second. It brings back
// what nobody has asked for only up to the third.
constexpr size_t high_water(size_t limit) { return usable_part(limit, Urgency::kGrowth); }
constexpr size_t low_water(size_t limit) { return high_water(limit) - limit / 32; }
constexpr size_t preload_mark(size_t limit) { return limit - limit / 8; }

// The numbers index arrays.
enum class Tier : uint8_t { kMemory, kSwap };

// Blocks of different pools share no slab, so that eviction empties whole frames.
enum class Pool : uint8_t {
  kFixed,    // stays in the tier where it was allocated
  kMovable,  // see memory/residence.h
  kNotes,    // undo and row locks, which stay too
};

struct SwapFile {
  int descriptor = -1;
  size_t capacity = 0;
};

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
  // Reserves address space for `capacity` bytes of memory, and for the swap file, which must be
  // empty. Returns null, with errno set, on failure.
  static Arena* map(size_t capacity, size_t limit, SwapFile swap = {});
  // Frees the memory and the swap file, and closes that, even if another process still maps it, as
  // the server's logger does after a crash. No process may use the arena again.
  static void unmap(Arena* arena);

  // Null when the tier is full. A block is aligned to 16 bytes, to 64 if its size is a power of two
  // from 64 up, and to kFrameSize if it is that large. The urgency matters only in memory.
  void* allocate_in(Tier tier, Pool pool, size_t size, Urgency urgency);
  // A fixed block: in memory if that has room, and otherwise in the swap file if it may be used.
  void* allocate(size_t size, Urgency urgency);
  void release(void* block);
  // What a request for `size` bytes really takes.
  static size_t block_size(size_t size);
  size_t size_of(const void* block) const;
  Pool pool_of(const void* block) const;
  Tier tier_of(const void* block) const { return block < swap_base_ ? Tier::kMemory : Tier::kSwap; }

  // Copies between blocks, which may race with writers. False, with errno set, if the file fails.
  bool copy(void* to, const void* from, size_t size) const;

  // Called before a process reads or writes about this many bytes around an address in the swap
  // file. It keeps the part of the file that the process has mapped to a quarter of the limit.
  void note_swap_access(const void* address, size_t bytes = 0) const;

  bool may_swap() const { return may_swap_.load(std::memory_order_relaxed); }
  void set_may_swap(bool may_swap) { may_swap_ = may_swap && swap_file_ >= 0; }
  EvictorLink& evictor() { return evictor_; }

  // Of all tables.
  struct Counts {
    std::atomic<uint64_t> evictions{0};
    std::atomic<uint64_t> misses{0};
    // Memory that evicted large values still take, for their readers.
    std::atomic<size_t> replaced_bytes{0};
  };
  Counts& counts() { return counts_; }

  bool contains(const void* address) const {
    return std::bit_cast<uintptr_t>(address) - std::bit_cast<uintptr_t>(mapping_) < mapping_size_;
  }

  size_t limit() const { return limit_.load(std::memory_order_relaxed); }
  void set_limit(size_t limit) { limit_.store(limit, std::memory_order_relaxed); }
  size_t bytes_in_use() const { return frames_.frames_in_use() * kFrameSize; }
  size_t bytes_resident() const { return frames_.resident_extents() * kExtentSize; }
  size_t bytes_in_huge_pages() const { return frames_.huge_extents() * kExtentSize; }
  size_t bytes_in(Pool pool, Tier tier = Tier::kMemory) const {
    return frames_by_pool_[static_cast<size_t>(tier)][static_cast<size_t>(pool)] * kFrameSize;
  }
  size_t bytes_swapped() const { return swap_frames_.frames_in_use() * kFrameSize; }
  // Whether a block in memory lies so high that it keeps more extents in use than the limit needs.
  bool is_above_limit(const void* block) const { return frame_of(block) >= limit() / kFrameSize; }
  void release_extents_above_limit() { frames_.release_beyond(limit() / kFrameSize); }
  // The unused room in slabs in memory, which counts as in use.
  size_t bytes_idle_in_slabs() const;

  // For tests: lets `granted` allocations succeed, and then fails `refused` of them, whatever their
  // urgency. Returns how many were failed since the last call.
  uint64_t inject_failures(uint64_t granted, uint64_t refused);
  // Asked once for each allocation, however many tiers it tries.
  bool should_inject_failure();

 private:
  struct Frame;
  struct Geometry;

  // The slabs of one block size that have room.
  struct alignas(64) SlabList {
    RankedLatch<LockRank::kSlabList> latch;
    Frame* first = nullptr;
    size_t idle_bytes = 0;
  };

  static constexpr size_t kSizeClasses = 37;
  // Processes on different CPUs use different slab lists.
  static constexpr size_t kShards = 8;
  static constexpr size_t kPools = 3;
  static constexpr size_t kListsPerTier = kPools * kShards * kSizeClasses;

  Arena(const Geometry& geometry, size_t limit);

  size_t frame_of(const void* address) const {
    return static_cast<size_t>(static_cast<const std::byte*>(address) - base_) / kFrameSize;
  }
  Frame& descriptor_of(const void* block) const;
  std::byte* address_of(const Frame& frame) const;
  Frame* take_frames(Tier tier, Pool pool, size_t count, Urgency urgency);
  void give_back(const Frame& first, size_t count);
  void* allocate_from_slab(Tier tier, Pool pool, size_t size_class, Urgency urgency);
  void release_to_slab(Frame& slab, void* block);

  std::byte* base_;
  std::byte* swap_base_;
  Frame* descriptors_;
  void* mapping_;
  size_t mapping_size_;
  int swap_file_;
  std::atomic<size_t> limit_;
  std::atomic<bool> may_swap_{false};
  std::atomic<uint64_t> allocations_to_grant_{0};
  std::atomic<uint64_t> allocations_to_fail_{0};
  std::atomic<uint64_t> allocations_seen_{0};
  alignas(64) EvictorLink evictor_;
  alignas(64) Counts counts_;
  alignas(64) std::atomic<size_t> frames_by_pool_[2][kPools] = {};  // of each tier
  FrameMap frames_;
  FrameMap swap_frames_;
  SlabList slabs_[2 * kListsPerTier];
};

}  // namespace mmrel
