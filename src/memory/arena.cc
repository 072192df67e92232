#include "mmrel/memory/arena.h"

#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>
#include <cassert>

#include <algorithm>
#include <array>
#include <cerrno>
#include <mutex>

#include "mmrel/memory/bytes.h"

namespace mmrel {
namespace {

constexpr size_t kGrain = 16;
constexpr std::array<uint16_t, 34> kClassSizes = {
    16,   32,   48,   64,   80,   96,   112,  128,  160,   192,  224,  256,
    320,  384,  448,  512,  640,  768,  896,  1024, 1280,  1536, 1808, 2048,
    2512, 2976, 3632, 4096, 4672, 5456, 6544, 8192, 10912, 16384};
constexpr size_t kLargestSlabBlock = kClassSizes.back();

constexpr auto kClassOfGrains = [] {
  std::array<uint8_t, kLargestSlabBlock / kGrain + 1> classes{};
  uint8_t size_class = 0;
  for (size_t grains = 0; grains < classes.size(); grains++) {
    if (grains * kGrain > kClassSizes[size_class]) size_class++;
    classes[grains] = size_class;
  }
  return classes;
}();

size_t class_of(size_t size) {
  assert(size <= kLargestSlabBlock);
  return kClassOfGrains[(size + kGrain - 1) / kGrain];
}

// Maps shared memory over [start, start + size). A memory file is charged only for the pages that
// are touched, even under strict overcommit; anonymous memory is the fallback.
bool map_shared(void* start, size_t size) {
  constexpr int kFlags = MAP_SHARED | MAP_FIXED | MAP_NORESERVE;
  constexpr int kAccess = PROT_READ | PROT_WRITE;
  const int file = memfd_create("mmrel", MFD_CLOEXEC);
  if (file >= 0) {
    const bool mapped = ftruncate(file, static_cast<off_t>(size)) == 0 &&
                        mmap(start, size, kAccess, kFlags, file, 0) != MAP_FAILED;
    close(file);
    if (mapped) return true;
  }
  return mmap(start, size, kAccess, kFlags | MAP_ANONYMOUS, -1, 0) != MAP_FAILED;
}

}  // namespace

// Describes a slab, or the first frame of a run.
struct Arena::Frame {
  Frame* previous;
  Frame* next;
  void* free_blocks;
  uint32_t run_length;  // 0 for a slab
  uint16_t list;        // index into slabs_
  uint16_t untouched;   // offset of the first block that was never handed out
  uint16_t blocks_in_use;

  size_t block_size() const { return kClassSizes[list % kSizeClasses]; }
  bool full() const { return free_blocks == nullptr && untouched + block_size() > kFrameSize; }

  void link(SlabList& slabs) {
    assert(slabs.latch.is_held());
    previous = nullptr;
    next = slabs.first;
    if (next != nullptr) next->previous = this;
    slabs.first = this;
  }

  void unlink(SlabList& slabs) const {
    assert(slabs.latch.is_held());
    assert(previous != nullptr || slabs.first == this);
    (previous != nullptr ? previous->next : slabs.first) = next;
    if (next != nullptr) next->previous = previous;
  }
};

// The mapping holds the Arena, its tables, the frames, and a last extent that is never handed out,
// so that a torn offset from the last frame still lands on mapped memory.
struct Arena::Geometry {
  explicit Geometry(size_t capacity)
      : extent_count(align_up(capacity, kExtentSize) / kExtentSize),
        descriptors(extents + extent_count * sizeof(FrameMap::Extent)),
        frames(
            align_up(descriptors + extent_count * kFramesPerExtent * sizeof(Frame), kExtentSize)),
        size(frames + (extent_count + 1) * kExtentSize),
        mapping_size(size + kExtentSize) {}

  // Huge pages need an aligned start.
  std::byte* at(size_t offset) const {
    return pointer_from_bits<std::byte>(align_up(std::bit_cast<uintptr_t>(mapping), kExtentSize)) +
           offset;
  }

  size_t extent_count;
  size_t extents = sizeof(Arena);
  size_t descriptors;
  size_t frames;
  size_t size;
  size_t mapping_size;
  void* mapping = nullptr;
};

Arena::Arena(const Geometry& geometry, size_t limit)
    : base_(geometry.at(geometry.frames)),
      descriptors_(reinterpret_cast<Frame*>(geometry.at(geometry.descriptors))),
      mapping_(geometry.mapping),
      mapping_size_(geometry.mapping_size),
      limit_(limit),
      frames_(base_, reinterpret_cast<FrameMap::Extent*>(geometry.at(geometry.extents)),
              geometry.extent_count) {
  static_assert(kClassSizes.size() == kSizeClasses);
}

Arena* Arena::map(size_t capacity, size_t limit) {
  Geometry geometry(capacity);
  geometry.mapping = mmap(nullptr, geometry.mapping_size, PROT_NONE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (geometry.mapping == MAP_FAILED) return nullptr;
  if (!map_shared(geometry.at(0), geometry.size)) {
    const int reason = errno;
    munmap(geometry.mapping, geometry.mapping_size);
    errno = reason;
    return nullptr;
  }
  // A core dump would otherwise fault in the whole reservation.
  madvise(geometry.at(0), geometry.size, MADV_DONTDUMP);
  // For kernels that give huge pages on request, but cannot collapse an extent into one.
  madvise(geometry.at(geometry.frames), geometry.size - geometry.frames, MADV_HUGEPAGE);
  return new (geometry.at(0)) Arena(geometry, limit);
}

void Arena::unmap(Arena* arena) {
  void* const mapping = arena->mapping_;
  const size_t mapping_size = arena->mapping_size_;
  // The shared part starts at the Arena, and is an extent short of the whole mapping.
  madvise(arena, mapping_size - kExtentSize, MADV_REMOVE);
  munmap(mapping, mapping_size);
}

size_t Arena::block_size(size_t size) {
  return size <= kLargestSlabBlock ? kClassSizes[class_of(size)] : align_up(size, kFrameSize);
}

size_t Arena::size_of(const void* block) const {
  const Frame& frame = descriptors_[frame_of(block)];
  return frame.run_length == 0 ? frame.block_size() : frame.run_length * kFrameSize;
}

size_t Arena::bytes_idle_in_slabs() const {
  size_t bytes = 0;
  for (const SlabList& slabs : slabs_) bytes += racy_load(slabs.idle_bytes);
  return bytes;
}

uint64_t Arena::inject_failures(uint64_t granted, uint64_t refused) {
  const uint64_t most = allocations_to_fail_.exchange(0);
  const uint64_t requests = allocations_seen_.exchange(0);
  const uint64_t failed =
      std::min(most, requests - std::min(requests, allocations_to_grant_.load()));
  allocations_to_grant_ = granted;
  allocations_to_fail_ = refused;
  return failed;
}

bool Arena::should_inject_failure() {
  const uint64_t refused = allocations_to_fail_.load(std::memory_order_relaxed);
  if (refused == 0) return false;
  const uint64_t earlier = allocations_seen_++;
  return earlier >= allocations_to_grant_ && earlier - allocations_to_grant_ < refused;
}

void* Arena::allocate(size_t size, Urgency urgency) {
  if (should_inject_failure()) return nullptr;
  if (size <= kLargestSlabBlock) return allocate_from_slab(class_of(size), urgency);
  // Rounding up a huge size could overflow to zero.
  if (size > mapping_size_) return nullptr;
  const Frame* run = take_frames(align_up(size, kFrameSize) / kFrameSize, urgency);
  return run != nullptr ? address_of(*run) : nullptr;
}

void Arena::release(void* block) {
  assert(block >= base_ && frame_of(block) < mapping_size_ / kFrameSize);
  const size_t number = frame_of(block);
  Frame& frame = descriptors_[number];
  if (frame.run_length == 0) {
    release_to_slab(frame, block);
  } else {
    assert(block == address_of(frame));
    frames_.give_back(number, frame.run_length);
  }
}

std::byte* Arena::address_of(const Frame& frame) const {
  return base_ + static_cast<size_t>(&frame - descriptors_) * kFrameSize;
}

Arena::Frame* Arena::take_frames(size_t count, Urgency urgency) {
  const std::optional<size_t> first =
      frames_.take(count, usable_part(limit() / kFrameSize, urgency));
  if (!first) return nullptr;
  Frame& frame = descriptors_[*first];
  frame = Frame{};
  frame.run_length = static_cast<uint32_t>(count);
  return &frame;
}

void* Arena::allocate_from_slab(size_t size_class, Urgency urgency) {
  const size_t shard = static_cast<size_t>(std::max(sched_getcpu(), 0)) % kShards;
  const size_t list = shard * kSizeClasses + size_class;
  SlabList& slabs = slabs_[list];
  const std::lock_guard guard(slabs.latch);

  if (slabs.first == nullptr) {
    Frame* fresh = take_frames(1, urgency);
    if (fresh == nullptr) return nullptr;
    fresh->run_length = 0;
    fresh->list = static_cast<uint16_t>(list);
    fresh->link(slabs);
    racy_store(slabs.idle_bytes, slabs.idle_bytes + kFrameSize);
  }

  Frame& slab = *slabs.first;
  assert(!slab.full());
  void* block = slab.free_blocks;
  if (block != nullptr) {
    slab.free_blocks = *static_cast<void**>(block);
  } else {
    block = address_of(slab) + slab.untouched;
    slab.untouched = static_cast<uint16_t>(slab.untouched + kClassSizes[size_class]);
  }
  slab.blocks_in_use++;
  racy_store(slabs.idle_bytes, slabs.idle_bytes - kClassSizes[size_class]);
  if (slab.full()) slab.unlink(slabs);
  return block;
}

void Arena::release_to_slab(Frame& slab, void* block) {
  SlabList& slabs = slabs_[slab.list];
  const std::lock_guard guard(slabs.latch);

  assert(slab.blocks_in_use > 0);
  assert((static_cast<std::byte*>(block) - address_of(slab)) % slab.block_size() == 0);
  if (slab.full()) slab.link(slabs);
  *static_cast<void**>(block) = slab.free_blocks;
  slab.free_blocks = block;
  racy_store(slabs.idle_bytes, slabs.idle_bytes + slab.block_size());

  // Keep the list's only slab even if it is empty. Otherwise allocating and releasing a single
  // block would take and free a frame each time.
  const bool only = slab.previous == nullptr && slab.next == nullptr;
  if (--slab.blocks_in_use == 0 && !only) {
    slab.unlink(slabs);
    racy_store(slabs.idle_bytes, slabs.idle_bytes - kFrameSize);
    frames_.give_back(frame_of(block), 1);
  }
}

}  // namespace mmrel
