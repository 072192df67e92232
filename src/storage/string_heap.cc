// Where a partition keeps its variable-width values.
#include <cassert>

#include "mmrel/storage/partition.h"
#include "mmrel/storage/segment.h"

namespace mmrel {
namespace {

// A compaction rewrites the whole heap, so it waits until it gains this much.
constexpr size_t kWorthCompacting = kFrameSize / 16;

}  // namespace

std::optional<StringRef> Partition::store_string(Bytes value, Urgency urgency) {
  assert(latch_.is_held());
  if (value.size() <= StringRef::kLongestInField) return StringRef::in_field(value);
  if (value.size() > StringRef::kLongestInHeap || value.size() > gap()) {
    return store_outside(value, urgency);
  }
  heap_start_ = static_cast<uint16_t>(heap_start_ - value.size());
  std::memcpy(frame_ + heap_start_, value.data(), value.size());
  return StringRef::in_heap(heap_start_, value.size());
}

std::optional<StringRef> Partition::store_outside(Bytes value, Urgency urgency) {
  const bool large = value.size() > StringRef::kLongestInHeap;
  const size_t header_size = large ? StringRef::kLargeHeaderSize : 0;
  auto* block =
      static_cast<std::byte*>(segment_->account().allocate(header_size + value.size(), urgency));
  if (block == nullptr) return std::nullopt;
  if (large) store_unaligned<uint64_t>(block, value.size());
  std::memcpy(block + header_size, value.data(), value.size());

  const StringRef string =
      large ? StringRef::large(block) : StringRef::spilled(block, value.size());
  outside_bytes_ += outside_size(string);
  large_count_ += large ? 1 : 0;
  return string;
}

void Partition::release_string(StringRef string) {
  if (string.place() == StringRef::Place::kHeap) {
    assert(string.heap_offset() >= heap_start_);
    assert(heap_start_ + heap_garbage_ + string.size() <= kFrameSize);
    heap_garbage_ = static_cast<uint16_t>(heap_garbage_ + string.size());
  } else if (string.place() != StringRef::Place::kField) {
    assert(outside_bytes_ >= outside_size(string));
    outside_bytes_ -= outside_size(string);
    large_count_ -= string.place() == StringRef::Place::kLarge ? 1 : 0;
    segment_->account().release(string.block());
  }
}

size_t Partition::outside_size(StringRef string) {
  switch (string.place()) {
    case StringRef::Place::kSpilled:
      return Arena::block_size(string.size());
    case StringRef::Place::kLarge:
      return Arena::block_size(StringRef::kLargeHeaderSize + string.size());
    default:
      return 0;
  }
}

// Compacts the heap if that is worthwhile and makes the gap at least `size`. Compaction finds
// strings through their references, so callers do this before they store a string, and never
// between storing it and storing its reference.
bool Partition::widen_gap(size_t size) {
  if (gap() >= size) return true;
  if (heap_garbage_ < kWorthCompacting || gap() + heap_garbage_ < size) return false;
  compact_heap();
  return true;
}

void Partition::compact_heap() {
  assert(latch_.is_held());
  if (heap_garbage_ == 0) return;
  std::byte packed[kFrameSize];
  size_t start = kFrameSize;
  for_each_string([&](std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() != StringRef::Place::kHeap) return;
    start -= string.size();
    std::memcpy(packed + start, string.data(frame_), string.size());
    StringRef::in_heap(start, string.size()).store(field);
  });
  assert(start == size_t{heap_start_} + heap_garbage_);
  std::memcpy(frame_ + start, packed + start, kFrameSize - start);
  heap_start_ = static_cast<uint16_t>(start);
  heap_garbage_ = 0;
}

bool Partition::spill_heap(Urgency urgency) {
  bool complete = true;
  for_each_string([&](std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() != StringRef::Place::kHeap) return;
    if (const auto spilled = store_outside({string.data(frame_), string.size()}, urgency)) {
      release_string(string);
      spilled->store(field);
    } else {
      complete = false;
    }
  });
  compact_heap();
  return complete;
}

}  // namespace mmrel
