#include "mmrel/memory/arena.h"

#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>
#include <cassert>

#include <algorithm>
#include <array>
#include <cerrno>
#include <mutex>
#include <tuple>

#include "mmrel/memory/bytes.h"

namespace mmrel {
namespace {

constexpr size_t kGrain = 16;
constexpr std::array<uint16_t, 37> kClassSizes = {
    16,   32,   48,   64,   80,   96,   112,   128,   160,   192,   224,  256,  320,
    384,  448,  512,  640,  768,  896,  1024,  1280,  1536,  1808,  2048, 2512, 2976,
    3632, 4096, 4672, 5456, 6544, 8192, 10912, 13056, 16384, 18688, 21824};
constexpr size_t kLargestSlabBlock = kClassSizes.back();
// Larger blocks come and go seldom. So all CPUs share their slabs, and an empty one is not kept.
constexpr size_t kLargestBusyBlock = 2048;

// The fewest frames whose blocks leave little of them unused.
constexpr size_t frames_per_slab(size_t block_size) {
  size_t frames = 1;
  while (frames * kFrameSize % block_size > kFrameSize / 32) frames *= 2;
  return frames;
}
static_assert(std::ranges::all_of(kClassSizes, [](size_t size) {
  return frames_per_slab(size) <= kMostFramesPerSlab;
}));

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

constexpr int kFlags = MAP_SHARED | MAP_FIXED | MAP_NORESERVE;
constexpr int kAccess = PROT_READ | PROT_WRITE;

bool map_file(void* start, size_t size, int file) {
  return mmap(start, size, kAccess, kFlags, file, 0) != MAP_FAILED;
}

// Maps shared memory over [start, start + size). A memory file is charged only for the pages that
// are touched, even under strict overcommit; anonymous memory is the fallback.
bool map_shared(void* start, size_t size) {
  const int file = memfd_create("mmrel", MFD_CLOEXEC);
  if (file >= 0) {
    const bool mapped =
        ftruncate(file, static_cast<off_t>(size)) == 0 && map_file(start, size, file);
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
  uint32_t run_length;   // 0 for a slab
  uint16_t list;         // index into slabs_
  uint16_t after_first;  // how far this frame is from the first of its slab
  uint32_t untouched;    // offset of the first block that was never handed out
  uint16_t blocks_in_use;
  Pool pool;
  uint8_t frame_count;  // of a slab

  size_t block_size() const { return kClassSizes[list % kSizeClasses]; }
  size_t slab_size() const { return frame_count * kFrameSize; }
  bool full() const { return free_blocks == nullptr && untouched + block_size() > slab_size(); }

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

// The mapping holds the Arena, its tables, the frames of memory, and those of the swap file.
// Between the last two is an extent that is never handed out, so that a torn offset from the last
// frame of memory still lands on mapped memory.
struct Arena::Geometry {
  Geometry(size_t capacity, SwapFile file)
      : extent_count(align_up(capacity, kExtentSize) / kExtentSize),
        swap_extent_count(file.capacity / kExtentSize),
        swap_file(file.descriptor),
        descriptors(extents + all_extents() * sizeof(FrameMap::Extent)),
        frames(
            align_up(descriptors + all_extents() * kFramesPerExtent * sizeof(Frame), kExtentSize)),
        size(frames + (extent_count + 1) * kExtentSize),
        mapping_size(frames + (all_extents() + 1) * kExtentSize) {}

  size_t all_extents() const { return extent_count + swap_extent_count + 2; }
  FrameMap::Extent* extent(size_t number) const {
    return reinterpret_cast<FrameMap::Extent*>(at(extents)) + number;
  }

  // Huge pages need an aligned start.
  std::byte* at(size_t offset) const {
    return pointer_from_bits<std::byte>(align_up(std::bit_cast<uintptr_t>(mapping), kExtentSize)) +
           offset;
  }

  size_t extent_count;
  size_t swap_extent_count;
  int swap_file;
  size_t extents = sizeof(Arena);
  size_t descriptors;
  size_t frames;
  size_t size;  // without the swap file
  size_t mapping_size;
  void* mapping = nullptr;
};

Arena::Arena(const Geometry& geometry, size_t limit)
    : base_(geometry.at(geometry.frames)),
      swap_base_(geometry.at(geometry.size)),
      descriptors_(reinterpret_cast<Frame*>(geometry.at(geometry.descriptors))),
      mapping_(geometry.mapping),
      mapping_size_(geometry.mapping_size),
      swap_file_(geometry.swap_file),
      limit_(limit),
      frames_(base_, geometry.extent(0), geometry.extent_count, -1),
      swap_frames_(swap_base_, geometry.extent(geometry.extent_count), geometry.swap_extent_count,
                   swap_file_) {
  static_assert(kClassSizes.size() == kSizeClasses);
}

Arena* Arena::map(size_t capacity, size_t limit, SwapFile swap) {
  Geometry geometry(capacity, swap);
  geometry.mapping = mmap(nullptr, geometry.mapping_size, PROT_NONE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (geometry.mapping == MAP_FAILED) return nullptr;
  const size_t swap_size = (geometry.swap_extent_count + 1) * kExtentSize;
  if (!map_shared(geometry.at(0), geometry.size) ||
      (swap.descriptor >= 0 && !map_file(geometry.at(geometry.size), swap_size, swap.descriptor))) {
    const int reason = errno;
    munmap(geometry.mapping, geometry.mapping_size);
    errno = reason;
    return nullptr;
  }
  // A core dump would otherwise fault in the whole reservation.
  madvise(geometry.at(0), geometry.size + swap_size, MADV_DONTDUMP);
  // For kernels that give huge pages on request, but cannot collapse an extent into one.
  madvise(geometry.at(geometry.frames), geometry.size - geometry.frames, MADV_HUGEPAGE);
  return new (geometry.at(0)) Arena(geometry, limit);
}

void Arena::unmap(Arena* arena) {
  void* const mapping = arena->mapping_;
  const size_t mapping_size = arena->mapping_size_;
  if (arena->swap_file_ >= 0) {
    std::ignore = ftruncate(arena->swap_file_, 0);
    close(arena->swap_file_);
  }
  madvise(arena, static_cast<size_t>(arena->swap_base_ - reinterpret_cast<std::byte*>(arena)),
          MADV_REMOVE);
  munmap(mapping, mapping_size);
}

size_t Arena::block_size(size_t size) {
  return size <= kLargestSlabBlock ? kClassSizes[class_of(size)] : align_up(size, kFrameSize);
}

size_t Arena::size_of(const void* block) const {
  const Frame& frame = descriptor_of(block);
  return frame.run_length == 0 ? frame.block_size() : frame.run_length * kFrameSize;
}

Pool Arena::pool_of(const void* block) const { return descriptor_of(block).pool; }

// Whole frames go by system call. Written through the mapping, the file's old bytes would first be
// read from disk.
bool Arena::copy(void* to, const void* from, size_t size) const {
  const auto offset_of = [&](const void* block) {
    return static_cast<const std::byte*>(block) - swap_base_;
  };
  const auto transfer = [&](auto call) {
    for (size_t done = 0; done < size;) {
      const ssize_t count = call(done);
      if (count == 0 || (count < 0 && errno != EINTR)) return false;
      done += static_cast<size_t>(std::max<ssize_t>(count, 0));
    }
    return true;
  };
  const auto* source = static_cast<const std::byte*>(from);
  auto* target = static_cast<std::byte*>(to);
  if (tier_of(from) == tier_of(to) || size <= kLargestSlabBlock) {
    for (const void* block : {from, static_cast<const void*>(to)}) {
      if (tier_of(block) == Tier::kSwap) note_swap_access(block);
    }
    std::memcpy(to, from, size);
    return true;
  }
  return transfer([&](size_t done) {
    return tier_of(to) == Tier::kSwap
               ? pwrite(swap_file_, source + done, size - done, offset_of(target + done))
               : pread(swap_file_, target + done, size - done, offset_of(source + done));
  });
}

// Unmapped pages stay in the system's cache, and are mapped again at their next use.
[[gnu::noinline]] void Arena::note_swap_access(const void* address, size_t bytes) const {
  // The kernel maps this much around a page that is touched.
  constexpr size_t kFaultAround = size_t{64} * 1024;
  constexpr size_t kMinMapped = size_t{4} * 1024 * 1024;
  thread_local uintptr_t last_window = 0;
  thread_local size_t mapped = 0;
  const uintptr_t window = reinterpret_cast<uintptr_t>(address) / kFaultAround;
  mapped += bytes + (std::exchange(last_window, window) != window ? kFaultAround : 0);
  if (mapped < std::max(limit() / 4, kMinMapped)) return;
  madvise(swap_base_, swap_frames_.end_of_use() * kFrameSize, MADV_DONTNEED);
  mapped = 0;
}

size_t Arena::bytes_idle_in_slabs() const {
  size_t bytes = 0;
  for (const SlabList& slabs : std::span(slabs_, kListsPerTier))
    bytes += racy_load(slabs.idle_bytes);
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

[[gnu::noinline]] void* Arena::allocate_in(Tier tier, Pool pool, size_t size, Urgency urgency) {
  // Rounding up a huge size could overflow to zero.
  if (size > mapping_size_) return nullptr;
  void* block = nullptr;
  if (size <= kLargestSlabBlock) {
    block = allocate_from_slab(tier, pool, class_of(size), urgency);
  } else if (const Frame* run = take_frames(tier, pool, block_size(size) / kFrameSize, urgency)) {
    block = address_of(*run);
  }
  if (tier == Tier::kSwap && block != nullptr) note_swap_access(block, size);
  return block;
}

void* Arena::allocate(size_t size, Urgency urgency) {
  if (should_inject_failure()) return nullptr;
  if (may_swap()) {
    for (const Tier tier : {Tier::kMemory, Tier::kSwap}) {
      if (void* block = allocate_in(tier, Pool::kFixed, size, Urgency::kWithinLimit)) return block;
    }
  }
  return allocate_in(Tier::kMemory, Pool::kFixed, size, urgency);
}

[[gnu::noinline]] void Arena::release(void* block) {
  assert(block >= base_ && frame_of(block) < mapping_size_ / kFrameSize);
  Frame& frame = descriptor_of(block);
  if (frame.run_length == 0) {
    release_to_slab(frame, block);
  } else {
    assert(block == address_of(frame));
    give_back(frame, frame.run_length);
  }
}

Arena::Frame& Arena::descriptor_of(const void* block) const {
  Frame* frame = descriptors_ + frame_of(block);
  return *(frame - frame->after_first);
}

std::byte* Arena::address_of(const Frame& frame) const {
  return base_ + static_cast<size_t>(&frame - descriptors_) * kFrameSize;
}

Arena::Frame* Arena::take_frames(Tier tier, Pool pool, size_t count, Urgency urgency) {
  std::optional<size_t> first;
  if (tier == Tier::kSwap) {
    first = swap_frames_.take(count, SIZE_MAX);
    if (first) *first += frame_of(swap_base_);
  } else {
    first = frames_.take(count, usable_part(limit() / kFrameSize, urgency));
    if (bytes_in_use() > high_water(limit())) evictor_.note_pressure();
  }
  if (!first) return nullptr;
  frames_by_pool_[static_cast<size_t>(tier)][static_cast<size_t>(pool)] += count;
  Frame& frame = descriptors_[*first];
  frame = Frame{};
  frame.run_length = static_cast<uint32_t>(count);
  frame.pool = pool;
  return &frame;
}

void Arena::give_back(const Frame& first, size_t count) {
  const std::byte* address = address_of(first);
  const Tier tier = tier_of(address);
  frames_by_pool_[static_cast<size_t>(tier)][static_cast<size_t>(first.pool)] -= count;
  if (tier == Tier::kSwap)
    return swap_frames_.give_back(frame_of(address) - frame_of(swap_base_), count);
  frames_.give_back(frame_of(address), count);
}

void* Arena::allocate_from_slab(Tier tier, Pool pool, size_t size_class, Urgency urgency) {
  const bool is_busy = kClassSizes[size_class] <= kLargestBusyBlock;
  const size_t shard = is_busy ? static_cast<size_t>(std::max(sched_getcpu(), 0)) % kShards : 0;
  const size_t list = static_cast<size_t>(tier) * kListsPerTier +
                      (static_cast<size_t>(pool) * kShards + shard) * kSizeClasses + size_class;
  SlabList& slabs = slabs_[list];
  const std::lock_guard guard(slabs.latch);

  if (slabs.first == nullptr) {
    const size_t count = frames_per_slab(kClassSizes[size_class]);
    Frame* fresh = take_frames(tier, pool, count, urgency);
    if (fresh == nullptr) return nullptr;
    for (uint16_t after = 1; after < count; after++) fresh[after].after_first = after;
    fresh->run_length = 0;
    fresh->frame_count = static_cast<uint8_t>(count);
    fresh->list = static_cast<uint16_t>(list);
    fresh->link(slabs);
    racy_store(slabs.idle_bytes, slabs.idle_bytes + fresh->slab_size());
  }

  Frame& slab = *slabs.first;
  assert(!slab.full());
  void* block = slab.free_blocks;
  if (block != nullptr) {
    slab.free_blocks = *static_cast<void**>(block);
  } else {
    block = address_of(slab) + slab.untouched;
    slab.untouched = slab.untouched + kClassSizes[size_class];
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
  if (--slab.blocks_in_use == 0 && (!only || slab.block_size() > kLargestBusyBlock)) {
    slab.unlink(slabs);
    racy_store(slabs.idle_bytes, slabs.idle_bytes - slab.slab_size());
    give_back(slab, slab.frame_count);
  }
}

}  // namespace mmrel
