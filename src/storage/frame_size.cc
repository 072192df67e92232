// How a partition's frame grows and shrinks. Either way its contents are copied to another block.
#include <cassert>

#include "mmrel/storage/key_set.h"
#include "mmrel/storage/segment.h"

namespace mmrel {
namespace {

// The frames of a segment's first partitions start small, and grow as rows come.
constexpr size_t kGrowingPartitions = 4;
constexpr size_t kSmallestFrame = 256;
// They double up to this size, and then take the arena's next size, as long as they leave room for
// another such frame beside them.
constexpr size_t kLargestDoubledFrame = 2048;
constexpr size_t kLargestGrowingFrame = kFrameSize / 2;
// The looks that a partition must be quiet for double each time that it grows after a squeeze.
constexpr unsigned kMostDoublings = 7;

size_t map_size(size_t slots) { return SlotGroup::count_for(slots) * sizeof(SlotGroup); }

size_t growing_size_for(size_t bytes) {
  if (bytes <= kLargestDoubledFrame) return std::max(std::bit_ceil(bytes), kSmallestFrame);
  return bytes <= kLargestGrowingFrame ? Arena::block_size(bytes) : kFrameSize;
}

// A frame in the swap file may have to be read from disk.
bool squeeze_within(size_t& budget, Partition& partition) {
  constexpr size_t kCostIfSwapped = 16;
  const size_t cost = partition.is_swapped() ? kCostIfSwapped : 1;
  if (!partition.squeeze(PartitionGuard(partition))) return false;
  budget -= std::min(budget, cost);
  return true;
}

template <typename Visit>
void for_each_partition_and_key_partition(const Segment& rows, Visit visit) {
  rows.for_each_partition(visit);
  for (KeySet* set = rows.first_key_set(); set != nullptr; set = set->next) {
    if (!set->hold()) continue;
    if (const Segment* keys = set->keys()) keys->for_each_partition(visit);
    set->release_hold();
  }
}

}  // namespace

size_t Partition::new_frame_size(size_t bytes) const {
  return index_of(id_) < kGrowingPartitions ? growing_size_for(bytes) : kFrameSize;
}

// A frame that replaces one in the swap file stays there.
void* Partition::allocate_frame(size_t size, Urgency urgency) {
  Account& account = segment_->account();
  void* block =
      is_swapped() && account.may_swap() ? account.allocate_in(Tier::kSwap, size) : nullptr;
  return block != nullptr ? block : account.allocate(size, urgency, Pool::kMovable);
}

// Replay and updates store strings without regard to the slots that the frame lacks, so the heap
// may have taken their room.
bool Partition::make_room_for_slots(size_t count, Urgency urgency) {
  const size_t end = count * layout_->slot_size();
  assert(count >= slot_count_ && end <= kFrameSize);
  if (end + heap_bytes() > kFrameSize && !spill_heap(urgency)) return false;
  const size_t bytes = end + heap_bytes();
  // A squeezed frame gives its memory back only with the last one of its slab. Until then the new
  // frames may use half the headroom, or a full table could not refill the slots of deleted rows.
  if (is_squeezed() && urgency == Urgency::kGrowth) urgency = Urgency::kEvictable;
  if (is_squeezed() || bytes > frame_size_)
    return grow(new_frame_size(bytes), Form::kEverySlot, urgency);
  compact_heap();
  return true;
}

// A heap that has garbage is one whose strings are being replaced. It gets room to spare, so that
// not every update has to compact it.
void Partition::make_room_for_strings(size_t size, Urgency urgency) {
  assert(gap() < size);
  if (frame_size_ == kFrameSize) {
    widen_gap(size);
    return;
  }
  const size_t used = frame_size_ - gap() - heap_garbage_;
  const size_t wanted = used + size + (heap_garbage_ > 0 ? used / 8 : 0);
  const size_t larger = wanted <= kLargestGrowingFrame || !is_squeezed()
                            ? growing_size_for(wanted)
                            : std::min(Arena::block_size(wanted), kFrameSize);
  if (wanted <= frame_size_ ||
      !grow(larger, is_squeezed() ? Form::kSameSlots : Form::kEverySlot, urgency))
    compact_heap();
}

bool Partition::grow(size_t size, Form form, Urgency urgency) {
  if (!move_to_new_frame(size, form, urgency)) return false;
  if (std::exchange(squeezing_.is_done, false) && squeezing_.doublings < kMostDoublings)
    squeezing_.doublings++;
  return true;
}

// The last partition is still being filled, unless it has lost rows. A frame without rows keeps the
// room of one, since a map at offset 0 would not count as a map.
std::optional<size_t> Partition::squeezed_size() const {
  const Layout* shape = layout();
  const size_t used = used_count();
  const size_t slots = slot_count();
  const bool has_holes = used < slots;
  if (frame() == nullptr || shape == nullptr || slots == 0 || absent()) return std::nullopt;
  const size_t bytes = std::max<size_t>(used, 1) * shape->slot_size() + heap_bytes() +
                       (has_holes ? map_size(slots) : 0);
  const size_t size = Arena::block_size(std::max(bytes, kSmallestFrame));
  if (size > frame_size() / 4 * 3) return std::nullopt;
  const bool is_filling = !has_holes && (index_of(id_) + 1 == segment_->partition_count() ||
                                         segment_->first_with_room() == this);
  return is_filling ? std::nullopt : std::optional(size);
}

// The smaller frame may exceed the memory limit, since the larger one is freed right away.
bool Partition::squeeze([[maybe_unused]] const PartitionGuard& guard) {
  assert(is_latched_by(guard));
  const std::optional<size_t> size = squeezed_size();
  const Form form = used_count_ < slot_count_ ? Form::kUsedSlots : Form::kEverySlot;
  if (!size || !move_to_new_frame(*size, form, Urgency::kEssential)) return false;
  squeezing_.is_done = true;
  return true;
}

bool Partition::stays_quiet() {
  const LatchVersion version = latch_.last_version();
  if (std::exchange(squeezing_.seen, version) != version) {
    squeezing_.quiet_looks = 0;
  } else if (squeezing_.quiet_looks < 1U << kMostDoublings) {
    squeezing_.quiet_looks++;
  }
  return squeezing_.quiet_looks >= 1U << racy_load(squeezing_.doublings);
}

// The strings go first, while their references are still where for_each_string finds them.
[[gnu::noinline]] bool Partition::move_to_new_frame(size_t size, Form form, Urgency urgency) {
  assert(latch_.is_held() && size == Arena::block_size(size) && size <= kFrameSize);
  auto* const frame = static_cast<std::byte*>(allocate_frame(size, urgency));
  if (frame == nullptr) return false;
  const size_t heap_end = size - (form == Form::kEverySlot ? 0 : map_size(slot_count_));
  assert(heap_end > 0);
  const size_t heap_start = pack_strings(frame, heap_end);

  const SlotArray old = slots();
  const size_t slot_size = layout_->slot_size();
  size_t kept = 0;
  if (form == Form::kEverySlot && !old.is_squeezed()) {
    kept = slot_count_;
    std::memcpy(frame, frame_, kept * slot_size);
  }
  auto* const map = reinterpret_cast<SlotGroup*>(frame + heap_end);
  for (size_t slot = kept; slot < slot_count_; slot++) {
    const bool is_kept = form == Form::kEverySlot ||
                         !(form == Form::kUsedSlots ? holes_.test(slot) : old.omits(slot));
    if (form != Form::kEverySlot) {
      SlotGroup& group = map[slot / SlotGroup::kSlots];
      if (slot % SlotGroup::kSlots == 0) group = {0, static_cast<uint32_t>(kept)};
      group.present |= uint32_t{is_kept} << slot % SlotGroup::kSlots;
    }
    if (is_kept) copy_words(frame + kept++ * slot_size, old.at(slot), slot_size);
  }
  assert(kept * slot_size <= heap_start);

  segment_->account().release(frame_);
  set_frame(frame);
  set_frame_size(size);
  racy_store(map_offset_, static_cast<uint16_t>(form == Form::kEverySlot ? 0 : heap_end));
  omitted_count_ = static_cast<uint16_t>(slot_count_ - kept);
  heap_start_ = static_cast<uint16_t>(heap_start);
  heap_garbage_ = 0;
  return true;
}

void Partition::set_frame_size(size_t size) {
  segment_->frame_bytes_ += size - frame_size_;
  racy_store(frame_size_, static_cast<uint16_t>(size));
}

bool Segment::squeeze_some(size_t budget) const {
  for_each_partition_and_key_partition(*this, [&](Partition& partition) {
    if (budget > 0 && partition.squeezed_size()) squeeze_within(budget, partition);
  });
  return budget == 0;
}

bool Segment::squeeze_quiet(size_t& budget) const {
  bool has_more = false;
  for_each_partition_and_key_partition(*this, [&](Partition& partition) {
    if (!partition.squeezed_size()) return;
    has_more |= !(partition.stays_quiet() && budget > 0 && squeeze_within(budget, partition));
  });
  return has_more;
}

}  // namespace mmrel
