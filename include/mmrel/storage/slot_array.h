// Where a partition's slots are in its frame. Nothing else turns a slot's number into an address.
//
// A frame usually has every slot, in order. A *squeezed* one omits the slots that were free when it
// was squeezed, and ends with a map of those that it has.
//
// A SlotArray is a copy of some fields of the control block. A reader that takes no latch checks
// the latch's version before it trusts what it has read. Until then an address may be wrong, but
// for a slot below count() it is never further from the frame than in a frame with every slot.
#pragma once

#include <algorithm>

#include "mmrel/memory/latch.h"
#include "mmrel/storage/ids.h"
#include "mmrel/storage/layout.h"

namespace mmrel {

// One entry of a squeezed frame's map.
struct SlotGroup {
  static constexpr size_t kSlots = 32;

  static constexpr size_t count_for(size_t slots) { return (slots + kSlots - 1) / kSlots; }

  uint32_t present;         // a bit for each slot
  uint32_t present_before;  // the number of slots that the earlier groups have in the frame
};

class SlotArray {
 public:
  // `map_offset` is 0 unless the frame is squeezed.
  SlotArray(const std::byte* frame, const Layout* layout, size_t count, size_t map_offset)
      : frame_(frame), layout_(layout), count_(count), map_offset_(map_offset) {}

  // Strings in the heap are at offsets from here.
  const std::byte* frame() const { return frame_; }
  const Layout* layout() const { return layout_; }
  size_t count() const { return count_; }
  bool is_squeezed() const { return map_offset_ != 0; }

  // Can be asked of fields that were copied amid a change.
  bool has(size_t slot) const { return slot < count_ && frame_ != nullptr && layout_ != nullptr; }
  bool omits(size_t slot) const {
    return is_squeezed() && (group_of(slot).present >> slot % SlotGroup::kSlots & 1) == 0;
  }

  // An omitted slot reads as a free one, and must not be written.
  const std::byte* at(size_t slot) const {
    if (!is_squeezed()) [[likely]]
      return frame_ + slot * layout_->slot_size();
    return omits(slot) ? free_slot_ : at_used(slot);
  }
  // For a slot that is known to be in use, or for a prefetch.
  const std::byte* at_used(size_t slot) const {
    return frame_ + (is_squeezed() ? slots_before(slot) : slot) * layout_->slot_size();
  }

  // Calls work(at_used), with a function that need not ask each time whether the frame is squeezed.
  template <typename Work>
  void with_at_used(Work work) const {
    const size_t size = layout_->slot_size();
    if (is_squeezed()) [[unlikely]]
      return work([&](size_t slot) { return frame_ + slots_before(slot) * size; });
    work([&](size_t slot) { return frame_ + slot * size; });
  }

  // Calls visit(slot, address) for the slots from `begin` to below `end` that are not omitted.
  template <typename Visit>
  void for_each(size_t begin, size_t end, Visit visit) const {
    const size_t size = layout_->slot_size();
    if (begin >= end) return;
    const std::byte* address = at_used(begin);
    if (!is_squeezed()) [[likely]] {
      for (size_t slot = begin; slot < end; slot++, address += size) visit(slot, address);
      return;
    }
    for (size_t from = begin; from < end; from = align_up(from + 1, SlotGroup::kSlots)) {
      for (uint32_t rest = group_of(from).present >> from % SlotGroup::kSlots; rest != 0;
           rest &= rest - 1, address += size) {
        const size_t slot = from + static_cast<size_t>(std::countr_zero(rest));
        if (slot >= end) return;
        visit(slot, address);
      }
    }
  }

 private:
  MMREL_OPTIMISTIC_READ SlotGroup group_of(size_t slot) const {
    SlotGroup group;
    __builtin_memcpy(&group, frame_ + map_offset_ + slot / SlotGroup::kSlots * sizeof group,
                     sizeof group);
    return group;
  }

  // The map may be garbage by now, so the result is bounded.
  size_t slots_before(size_t slot) const {
    const SlotGroup group = group_of(slot);
    const uint32_t earlier = (uint32_t{1} << slot % SlotGroup::kSlots) - 1;
    return std::min(group.present_before + count_bits(group.present & earlier), slot);
  }

  // It is never written; as a constant it would take room in the library's file.
  alignas(16) static inline std::byte free_slot_[kFrameSize];

  const std::byte* frame_;
  const Layout* layout_;
  size_t count_;
  size_t map_offset_;
};

}  // namespace mmrel
