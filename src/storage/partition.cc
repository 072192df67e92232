#include "mmrel/storage/partition.h"

#include <cassert>

#include "mmrel/storage/key_set.h"
#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel {
namespace {

size_t heap_bytes_of(const Layout& layout, std::span<const Value> values) {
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

}  // namespace

bool Partition::open([[maybe_unused]] const PartitionGuard& guard, const Layout& layout,
                     Urgency urgency) {
  assert(is_latched_by(guard));
  assert(frame_ == nullptr && slot_count_ == 0);
  auto* frame =
      static_cast<std::byte*>(segment_->account().allocate(kFrameSize, urgency, Pool::kMovable));
  if (frame == nullptr) return false;
  racy_store(layout_, &layout);
  set_frame(frame);
  heap_start_ = kFrameSize;
  segment_->open_count_++;
  return true;
}

void Partition::close(const PartitionGuard& guard) {
  assert(is_latched_by(guard));
  if (frame_ == nullptr) return;
  if (note_bytes_ > 0 || spilled_bytes_ > 0 || large_count_ > 0 || key_lists_ != nullptr) {
    for (size_t slot = 0; slot < slot_count_; slot++) {
      if (header_at(slot).state != SlotState::kFree)
        Row(guard, static_cast<SlotId>(slot)).release();
    }
  }
  segment_->account().release(frame_);
  set_frame(nullptr);
  slot_count_ = used_count_ = dead_count_ = heap_garbage_ = 0;
  holes_ = {};
  pending_ = {};
  segment_->open_count_--;
}

void Partition::abandon(const PartitionGuard& guard) {
  for (size_t slot = 0; slot < kMaxSlots; slot++) KeySet::forget(*this, static_cast<SlotId>(slot));
  note_bytes_ = large_count_ = spilled_bytes_ = ended_count_ = 0;
  close(guard);
}

std::optional<SlotId> Partition::choose_slot(const PartitionGuard& guard,
                                             std::span<const Value> values) {
  assert(is_latched_by(guard));
  if (frame_ == nullptr || sealed()) return std::nullopt;
  assert(values.size() == layout_->column_count());
  if (large_count_ > 0 && spare_slots() <= std::min<size_t>(large_count_, used_count_)) {
    return std::nullopt;
  }
  // A hole is always filled, even if the strings then have to spill: this keeps scans dense.
  if (used_count_ < slot_count_) return static_cast<SlotId>(holes_.next(0));

  if (slot_count_ == kMaxSlots) return std::nullopt;
  if (slot_count_ > 0 && !widen_gap(layout_->slot_size() + heap_bytes_of(*layout_, values))) {
    return std::nullopt;
  }
  const auto slot = static_cast<SlotId>(slot_count_);
  return reach_slot(guard, slot, Urgency::kWithinLimit) ? std::optional(slot) : std::nullopt;
}

std::optional<SlotId> Partition::choose_spare_slot(const PartitionGuard& guard) {
  assert(is_latched_by(guard));
  assert(frame_ != nullptr);
  if (sealed() || spare_slots() == 0) return std::nullopt;
  const auto slot = static_cast<SlotId>(used_count_ < slot_count_ ? holes_.next(0) : slot_count_);
  return reach_slot(guard, slot, Urgency::kWithinLimit) ? std::optional(slot) : std::nullopt;
}

SlotSet Partition::live_slots([[maybe_unused]] const PartitionGuard& guard) const {
  assert(is_latched_by(guard));
  SlotSet live = SlotSet::below(slot_count_).without(holes_);
  for (size_t slot = 0; dead_count_ > 0 && slot < slot_count_; slot++) {
    if (state_of(static_cast<SlotId>(slot)) != SlotState::kLive) live.reset(slot);
  }
  return live;
}

size_t Partition::spare_slots() const {
  const size_t unreached = (gap() + heap_garbage_) / layout_->slot_size();
  return std::min(slot_count_ + unreached, kMaxSlots) - used_count_;
}

bool Partition::reach_slot([[maybe_unused]] const PartitionGuard& guard, SlotId slot,
                           Urgency urgency) {
  assert(is_latched_by(guard));
  assert(frame_ != nullptr && index_of(slot) < kMaxSlots);
  const size_t end = (index_of(slot) + 1) * layout_->slot_size();
  assert(end <= kFrameSize);
  // Replay stores strings in a different order than the original writers did, so the heap may have
  // grown into the place of this slot.
  if (end > heap_start_) compact_heap();
  if (end > heap_start_ && !spill_heap(urgency)) return false;

  for (; slot_count_ <= index_of(slot); slot_count_++) {
    header_at(slot_count_) = {};
    holes_.set(slot_count_);
  }
  return true;
}

const char* Partition::verify(const PartitionGuard& guard) {
  assert(is_latched_by(guard));
  if (frame_ == nullptr) return slot_count_ == 0 ? nullptr : "it has slots but no frame";
  if (slots_end() > heap_start_) return "its slots and its string heap overlap";

  size_t used = 0;
  size_t dead = 0;
  size_t ended = 0;
  for (size_t slot = 0; slot < slot_count_; slot++) {
    const SlotState state = header_at(slot).state;
    if (!is_known(state)) return "a slot is in an unknown state";
    if (holes_.test(slot) != (state == SlotState::kFree)) return "its map of free slots is wrong";
    if (state == SlotState::kFree) continue;
    used++;
    if (state != SlotState::kLive) dead++;
    if (header_at(slot).ended) ended++;
    if (const char* fault = Row(guard, static_cast<SlotId>(slot)).verify()) return fault;
  }
  if (used != used_count_ || dead != dead_count_ || ended != ended_count_)
    return "its row counts are wrong";

  size_t in_heap = 0;
  size_t spilled = 0;
  size_t large = 0;
  bool stray = false;
  for_each_string([&](const std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() == StringRef::Place::kSpilled) spilled += bytes_taken_by(string);
    if (string.place() == StringRef::Place::kLarge) large++;
    if (string.place() != StringRef::Place::kHeap) return;
    in_heap += string.size();
    stray |=
        string.heap_offset() < heap_start_ || string.heap_offset() + string.size() > kFrameSize;
  });
  if (stray) return "a string lies outside the string heap";
  if (in_heap + heap_garbage_ != kFrameSize - heap_start_ || spilled != spilled_bytes_ ||
      large != large_count_) {
    return "its strings do not add up";
  }
  return nullptr;
}

}  // namespace mmrel
