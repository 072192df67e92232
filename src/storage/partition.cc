#include "mmrel/storage/partition.h"

#include <cassert>

#include "mmrel/storage/key_set.h"
#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

bool Partition::open([[maybe_unused]] const PartitionGuard& guard, const Layout& layout,
                     Urgency urgency) {
  assert(is_latched_by(guard));
  assert(frame_ == nullptr && slot_count_ == 0);
  const size_t size = new_frame_size(layout.slot_size());
  auto* frame = static_cast<std::byte*>(allocate_frame(size, urgency));
  if (frame == nullptr) return false;
  racy_store(layout_, &layout);
  set_frame(frame);
  set_frame_size(size);
  heap_start_ = frame_size_;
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
  set_frame_size(0);
  slot_count_ = used_count_ = dead_count_ = heap_garbage_ = map_offset_ = omitted_count_ = 0;
  holes_ = {};
  pending_ = {};
  segment_->open_count_--;
}

void Partition::abandon(const PartitionGuard& guard) {
  for (size_t slot = 0; slot < kMaxSlots; slot++) KeySet::forget(*this, static_cast<SlotId>(slot));
  note_bytes_ = large_count_ = spilled_bytes_ = ended_count_ = 0;
  close(guard);
}

std::optional<SlotId> Partition::choose_slot([[maybe_unused]] const PartitionGuard& guard,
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
  const size_t size = layout_->slot_size() + heap_bytes_of(*layout_, values);
  const bool fits =
      frame_size_ == kFrameSize ? widen_gap(size) : slots_end() + heap_bytes() + size <= kFrameSize;
  return fits || slot_count_ == 0 ? std::optional(static_cast<SlotId>(slot_count_)) : std::nullopt;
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
  const size_t most = std::min((kFrameSize - heap_bytes()) / layout_->slot_size(), kMaxSlots);
  return std::max<size_t>(most, slot_count_) - used_count_;
}

const char* Partition::verify(const PartitionGuard& guard) {
  assert(is_latched_by(guard));
  if (frame_ == nullptr) return slot_count_ == 0 ? nullptr : "it has slots but no frame";
  if (segment_->arena().size_of(frame_) != frame_size_) return "its frame is of another size";
  if (slots_end() > heap_start_) return "its slots and its string heap overlap";

  size_t used = 0;
  size_t dead = 0;
  size_t ended = 0;
  size_t kept = 0;
  for (size_t slot = 0; slot < slot_count_; slot++) {
    if (!slots().omits(slot) && slot_at(slot) != frame_ + kept++ * layout_->slot_size())
      return "its map of slots is wrong";
    const SlotState state = header_at(slot).state;
    if (!is_known(state)) return "a slot is in an unknown state";
    if (holes_.test(slot) != (state == SlotState::kFree)) return "its map of free slots is wrong";
    if (state == SlotState::kFree) continue;
    used++;
    if (state != SlotState::kLive) dead++;
    if (header_at(slot).ended) ended++;
    if (const char* fault = Row(guard, static_cast<SlotId>(slot)).verify()) return fault;
  }
  if (used != used_count_ || dead != dead_count_ || ended != ended_count_ ||
      kept + omitted_count_ != slot_count_)
    return "its row counts are wrong";
  return verify_strings();
}

const char* Partition::verify_strings() const {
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
        string.heap_offset() < heap_start_ || string.heap_offset() + string.size() > heap_end();
  });
  if (stray) return "a string lies outside the string heap";
  if (in_heap + heap_garbage_ != heap_end() - heap_start_ || spilled != spilled_bytes_ ||
      large != large_count_) {
    return "its strings do not add up";
  }
  return nullptr;
}

}  // namespace mmrel
