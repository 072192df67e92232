// Where a partition keeps its variable-width values.
#include <cassert>

#include "mmrel/storage/large_value.h"
#include "mmrel/storage/partition.h"
#include "mmrel/storage/segment.h"

namespace mmrel {
namespace {

// A compaction rewrites the whole heap, so it waits until it gains this much.
constexpr size_t kWorthCompacting = kFrameSize / 16;

}  // namespace

size_t Partition::heap_bytes_of(const Layout& layout, std::span<const Value> values) {
  size_t bytes = 0;
  if (layout.string_count() == 0) return bytes;
  for (size_t column = 0; column < values.size(); column++) {
    const size_t size = values[column].size;
    if (layout.field(column).is_string() && size > StringRef::kLongestInField &&
        size <= StringRef::kLongestInHeap) {
      bytes += size;
    }
  }
  return bytes;
}

std::optional<StringRef> Partition::store_string(Bytes value, Urgency urgency) {
  assert(latch_.is_held());
  if (value.size() <= StringRef::kLongestInField) return StringRef::in_field(value);
  if (value.size() > StringRef::kLongestInHeap) return store_large(value, urgency);
  if (value.size() > gap()) return spill_string(value, urgency);
  heap_start_ = static_cast<uint16_t>(heap_start_ - value.size());
  std::memcpy(frame_ + heap_start_, value.data(), value.size());
  return StringRef::in_heap(heap_start_, value.size());
}

std::optional<StringRef> Partition::spill_string(Bytes value, Urgency urgency) {
  void* block = segment_->account().allocate_part(value.size(), urgency, residence_);
  if (block == nullptr) return std::nullopt;
  std::memcpy(block, value.data(), value.size());
  spilled_bytes_ += static_cast<uint32_t>(Arena::block_size(value.size()));
  return StringRef::spilled(block, value.size());
}

std::optional<StringRef> Partition::store_large(Bytes value, Urgency urgency) {
  if (value.size() > UINT32_MAX) return std::nullopt;
  void* block =
      segment_->account().allocate_part(sizeof(LargeValue) + value.size(), urgency, residence_);
  if (block == nullptr) return std::nullopt;
  std::memcpy(static_cast<std::byte*>(block) + sizeof(LargeValue), value.data(), value.size());
  const auto* large = new (block) LargeValue(static_cast<uint32_t>(value.size()));
  segment_->add_large(*large);
  large_count_++;
  return StringRef::large(large);
}

StringRef Partition::share_large(LargeValue& large) {
  assert(latch_.is_held());
  large.add_owner();
  residence_.note_part_in(segment_->arena().tier_of(&large));
  large_count_++;
  return StringRef::large(&large);
}

void Partition::release_string(StringRef string) {
  if (string.place() == StringRef::Place::kHeap) {
    assert(string.heap_offset() >= heap_start_);
    assert(heap_start_ + heap_garbage_ + string.size() <= heap_end());
    heap_garbage_ = static_cast<uint16_t>(heap_garbage_ + string.size());
  } else if (string.place() == StringRef::Place::kSpilled) {
    assert(spilled_bytes_ >= Arena::block_size(string.size()));
    spilled_bytes_ -= static_cast<uint32_t>(Arena::block_size(string.size()));
    segment_->account().release(string.block());
  } else if (string.place() == StringRef::Place::kLarge) {
    assert(large_count_ > 0);
    large_count_--;
    segment_->drop_owner_of(LargeValue::of(string));
  }
}

size_t Partition::bytes_taken_by(StringRef string) {
  switch (string.place()) {
    case StringRef::Place::kField:
      return 0;
    case StringRef::Place::kHeap:
      return string.size();
    case StringRef::Place::kSpilled:
      return Arena::block_size(string.size());
    default:
      return LargeValue::of(string).block_size() / LargeValue::of(string).owner_count();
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

// Copies the heap's strings to just below an offset in `to`, and makes their references name the
// new offsets. Returns the lowest.
size_t Partition::pack_strings(std::byte* to, size_t end) {
  assert(latch_.is_held());
  if (heap_bytes() == 0) return end;
  if (heap_garbage_ == 0) {
    const size_t start = end - heap_bytes();
    const size_t shift = start - heap_start_;
    std::memcpy(to + start, frame_ + heap_start_, heap_bytes());
    for_each_string([shift](std::byte* field) {
      const StringRef string = StringRef::at(field);
      if (string.is_in_heap())
        StringRef::in_heap(string.heap_offset() + shift, string.size_if_in_heap()).store(field);
    });
    return start;
  }

  size_t start = end;
  for_each_string([&](std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() != StringRef::Place::kHeap) return;
    start -= string.size();
    std::memcpy(to + start, string.data(frame_), string.size());
    StringRef::in_heap(start, string.size()).store(field);
  });
  assert(end - start == heap_bytes());
  return start;
}

[[gnu::noinline]] void Partition::compact_heap() {
  if (heap_garbage_ == 0) return;
  std::byte packed[kFrameSize];
  const size_t start = pack_strings(packed, heap_end());
  std::memcpy(frame_ + start, packed + start, heap_end() - start);
  heap_start_ = static_cast<uint16_t>(start);
  heap_garbage_ = 0;
}

[[gnu::noinline]] bool Partition::spill_heap(Urgency urgency) {
  bool complete = true;
  for_each_string([&](std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() != StringRef::Place::kHeap) return;
    if (const auto spilled = spill_string({string.data(frame_), string.size()}, urgency)) {
      release_string(string);
      spilled->store(field);
    } else {
      complete = false;
    }
  });
  compact_heap();
  return complete;
}

// A row's strings are stored one after another, unless some have been updated.
void Partition::prefetch_strings(SlotId slot) const {
  const LatchVersion version = latch_.last_version();
  const SlotArray all = slots();
  if (index_of(slot) >= all.count() || !latch_.unchanged(version)) return;
  const std::byte* rows = all.frame();
  const std::byte* start = all.at_used(index_of(slot));
  for (size_t number = 0; number < std::min<size_t>(all.layout()->string_count(), 8); number++) {
    const StringRef string = StringRef::at(start + Layout::string_offset(number));
    if (!string.is_in_heap()) continue;
    __builtin_prefetch(rows + string.offset_if_in_heap());
    __builtin_prefetch(rows + string.offset_if_in_heap() + string.size_if_in_heap() - 1);
  }
}

}  // namespace mmrel
