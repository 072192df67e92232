// A partition: one frame of rows, and the control block that latches it.
//
// Slots grow from the start of the frame and the string heap from its end. The control block is
// kept apart, in the segment's dense table: at the start of aligned frames, all control blocks
// would compete for the same few cache sets. It outlives the frame, which goes back to the arena
// when the last row leaves. The frame may move to another address whenever the latch is free.
//
// A frame has at most kFrameSize bytes, which decides how many rows the partition takes. It is
// smaller while a small table grows, and after it has been squeezed. That shows only in memory:
// slots keep their numbers.
//
// Everything here needs the latch, shown by a PartitionGuard, unless it says otherwise.
#pragma once

#include <algorithm>
#include <cassert>
#include <optional>
#include <span>

#include "mmrel/memory/account.h"
#include "mmrel/memory/latch.h"
#include "mmrel/storage/ids.h"
#include "mmrel/storage/layout.h"
#include "mmrel/storage/slot.h"
#include "mmrel/storage/slot_array.h"
#include "mmrel/storage/string_ref.h"

namespace mmrel {

class KeySet;
struct KeyList;
class LargeValue;
class Segment;
class PartitionGuard;

using SlotSet = Bitmap<kMaxSlots>;

class alignas(64) Partition {
 public:
  Partition(Segment& segment, PartitionId id, LockRank rank)
      : id_(id), segment_(&segment), rank_(rank) {}

  // These need no latch. Without it they may be out of date, and need not agree with each other.
  PartitionId id() const { return id_; }
  Segment& segment() const { return *segment_; }
  LockRank rank() const { return rank_; }
  Latch& latch() { return latch_; }
  const Latch& latch() const { return latch_; }
  const std::byte* frame() const { return racy_load(frame_); }
  const Layout* layout() const { return racy_load(layout_); }
  SlotArray slots() const { return {frame(), layout(), slot_count(), racy_load(map_offset_)}; }
  size_t frame_size() const { return racy_load(frame_size_); }
  size_t slot_count() const { return racy_load(slot_count_); }
  size_t used_count() const { return racy_load(used_count_); }
  size_t dead_count() const { return racy_load(dead_count_); }
  // The number of rows that are live and that no transaction has ended.
  size_t current_count() const {
    const size_t gone = dead_count() + racy_load(ended_count_);
    return std::max(used_count(), gone) - gone;
  }
  bool awaits_pruning() const { return racy_load(awaits_pruning_); }
  size_t note_bytes() const { return racy_load(note_bytes_); }
  size_t heap_bytes() const {
    const size_t end = heap_end();
    return end - std::min<size_t>(racy_load(heap_start_) + racy_load(heap_garbage_), end);
  }
  size_t spilled_bytes() const { return racy_load(spilled_bytes_); }

  // Whether every slot has a frozen row without notes, which all snapshots see. Without the latch,
  // the answer counts only if the latch's version has not changed meanwhile.
  bool is_all_visible() const {
    return !awaits_pruning() && dead_count() == 0 && used_count() == slot_count() && !absent();
  }
  void prefetch_strings(SlotId slot) const;

  // Eviction, in relocation.cc. None of this needs the latch.

  bool is_swapped() const { return residence_.is_swapped(); }
  // A statement has come for one row.
  void note_use() {
    if (residence_.note_use(BlockKind::kRows) && (is_swapped() || residence_.is_split()))
        [[unlikely]]
      note_miss(1);
  }
  // A statement is about to read all rows. That makes them hot only if the table could fit.
  void note_scan();
  // The frame is about to be read or written for another reason, which does not make it hot.
  void note_access() const {
    if (is_swapped()) [[unlikely]]
      note_swap_access();
  }
  void note_large_access(StringRef string) const;
  void offer_to(Mover& mover);

  // An absent partition has rows in the file that are not in memory yet. Until they are, only the
  // process that recovers it may look at its slots.
  bool absent() const { return absent_.load(std::memory_order_acquire); }
  void set_absent(bool absent) { absent_.store(absent, std::memory_order_release); }

  // Whether the row in this slot, if there is one, was inserted by a log batch before `sequence`.
  // The answer only ever changes from true to false.
  bool predates(SlotId slot, uint64_t sequence) const {
    return inserts_end_ <= sequence && (absent() || !refilled_.test(index_of(slot)));
  }
  // The slots for which predates() is false.
  SlotSet slots_since([[maybe_unused]] const PartitionGuard& guard, uint64_t sequence) const {
    assert(is_latched_by(guard));
    return inserts_end_ <= sequence ? refilled_ : SlotSet::below(kMaxSlots);
  }
  SlotSet live_slots(const PartitionGuard& guard) const;
  // For replay: notes that every row of the image and the bin came from a batch before `sequence`.
  void note_inserts_before(uint64_t sequence) { inserts_end_ = std::max(inserts_end_, sequence); }
  void note_replayed([[maybe_unused]] const PartitionGuard& guard) {
    assert(is_latched_by(guard));
    refilled_ = {};
  }
  // Makes predates() false for this slot from now on.
  void note_refilled([[maybe_unused]] const PartitionGuard& guard, SlotId slot) {
    assert(is_latched_by(guard));
    refilled_.set(index_of(slot));
  }

  // The table's file does not record which free slots an on-disk index still points at. So a loaded
  // partition is sealed: it takes no new row until its free slots have gone through a sweep, as
  // dead rows do.
  bool sealed() const { return racy_load(free_slots_) != SlotState::kFree; }
  // The slot's state, where a sealed partition's free slots count as dead. The slot need not exist.
  SlotState sweep_state_of([[maybe_unused]] const PartitionGuard& guard, SlotId slot) const {
    assert(is_latched_by(guard));
    const bool used = index_of(slot) < slot_count_ && state_of(slot) != SlotState::kFree;
    return used ? state_of(slot) : free_slots_;
  }

  const std::byte* slot_address(SlotId slot) const { return slots().at(index_of(slot)); }
  SlotState state_of(SlotId slot) const {
    return reinterpret_cast<const SlotHeader*>(slot_address(slot))->state;
  }

  // These need no latch, and take any slot at all.

  // Where the slot was a moment ago, or null. Only for a prefetch.
  const std::byte* guess_address(SlotId slot) const {
    const SlotArray all = slots();
    return all.has(index_of(slot)) ? all.at_used(index_of(slot)) : nullptr;
  }
  // Copies the bytes at an offset in the slot. Nothing if there is no such slot.
  template <typename T>
  MMREL_OPTIMISTIC_READ std::optional<T> peek(SlotId slot, size_t offset = 0) const {
    for (note_access();;) {
      const LatchVersion version = latch_.read_begin();
      const SlotArray all = slots();
      if (!latch_.unchanged(version)) continue;
      if (index_of(slot) >= all.count()) return std::nullopt;
      T value;
      __builtin_memcpy(&value, all.at(index_of(slot)) + offset, sizeof value);
      if (latch_.unchanged(version)) return value;
    }
  }
  SlotState peek_state(SlotId slot) const {
    return peek<SlotHeader>(slot).value_or(SlotHeader{}).state;
  }

  // Allocates an empty frame for a partition that has none. False when memory is full.
  bool open(const PartitionGuard& guard, const Layout& layout, Urgency urgency);
  // Drops every row, and the frame.
  void close(const PartitionGuard& guard);
  // Closes a damaged partition without reading its slots. Their notes and outside strings leak
  // until the server restarts.
  void abandon(const PartitionGuard& guard);

  // A slot for a new row with these values, or nothing if the row should go elsewhere. One spare
  // slot is reserved for each row with large values, because a move within the partition need not
  // log those values. The caller has to reach the slot.
  std::optional<SlotId> choose_slot(const PartitionGuard& guard, std::span<const Value> values);
  // Reaches any free slot, including the reserved ones, for a move within the partition.
  std::optional<SlotId> choose_spare_slot(const PartitionGuard& guard);
  // Gives the frame this slot, and free ones below it, if it lacks it. False when memory is full.
  bool reach_slot([[maybe_unused]] const PartitionGuard& guard, SlotId slot, Urgency urgency) {
    assert(is_latched_by(guard) && frame_ != nullptr && index_of(slot) < kMaxSlots);
    if (index_of(slot) < slot_count_ && !slots().omits(index_of(slot))) return true;
    const size_t size = layout_->slot_size();
    const size_t count = std::max<size_t>(index_of(slot) + 1, slot_count_);
    if ((is_squeezed() || count * size > heap_start_) && !make_room_for_slots(count, urgency))
      return false;
    for (size_t added = slot_count_; added < count; added++) {
      new (frame_ + added * size) SlotHeader{};
      holes_.set(added);
    }
    slot_count_ = static_cast<uint16_t>(count);
    return true;
  }

  // Moves the rows to a frame that just holds them, if that saves a quarter. False if it has not.
  bool squeeze(const PartitionGuard& guard);

  // The first slot from `from` on that pruning has to look at, or kMaxSlots.
  size_t next_pending([[maybe_unused]] const PartitionGuard& guard, size_t from) const {
    assert(is_latched_by(guard));
    return pending_.next(from);
  }

  // Checks the counts, the heap and the notes. Returns what is wrong, or null.
  const char* verify(const PartitionGuard& guard);

 private:
  friend class KeySet;
  friend class Row;
  friend class Segment;

  bool is_latched_by(const PartitionGuard& guard) const;
  void set_frame(std::byte* frame);
  bool is_squeezed() const { return map_offset_ != 0; }
  size_t slots_end() const { return (size_t{slot_count_} - omitted_count_) * layout_->slot_size(); }
  size_t heap_end() const {
    const size_t map_offset = racy_load(map_offset_);
    return map_offset != 0 ? map_offset : frame_size();
  }
  // The free bytes between the slots and the string heap.
  size_t gap() const {
    assert(slots_end() <= heap_start_);
    return heap_start_ - slots_end();
  }
  size_t spare_slots() const;
  const char* verify_strings() const;
  std::byte* slot_at(size_t slot) const { return const_cast<std::byte*>(slots().at(slot)); }
  SlotHeader& header_at(size_t slot) const { return *reinterpret_cast<SlotHeader*>(slot_at(slot)); }

  // The frame's size, in frame_size.cc. A Row must find its slot again after the frame has grown.
  enum class Form : uint8_t { kEverySlot, kSameSlots, kUsedSlots };
  size_t new_frame_size(size_t bytes) const;
  void* allocate_frame(size_t size, Urgency urgency);
  void set_frame_size(size_t size);
  bool make_room_for_slots(size_t count, Urgency urgency);
  // If it finds no room, the strings will spill.
  void make_room_for_strings(size_t size, Urgency urgency);
  bool grow(size_t size, Form form, Urgency urgency);
  bool move_to_new_frame(size_t size, Form form, Urgency urgency);
  // These two need no latch. The first gives nothing if squeezing would not pay. The second counts
  // a look, and tells whether the partition has been left alone for enough of them.
  std::optional<size_t> squeezed_size() const;
  bool stays_quiet();

  void note_miss(size_t rows) const;
  void note_swap_access() const;
  size_t part_bytes() const;
  bool move_frame(Tier tier, Mover& mover);
  // These two count what they move, and return whether nothing is left in the other tier.
  bool move_spilled_strings(Tier tier, size_t& moved);
  bool move_large_values(Tier tier, Mover& mover, size_t& moved);

  // The string heap, in string_heap.cc.
  static size_t heap_bytes_of(const Layout& layout, std::span<const Value> values);
  std::optional<StringRef> store_string(Bytes value, Urgency urgency);
  std::optional<StringRef> spill_string(Bytes value, Urgency urgency);
  std::optional<StringRef> store_large(Bytes value, Urgency urgency);
  StringRef share_large(LargeValue& large);
  void release_string(StringRef string);
  // A shared value is divided among its owners.
  static size_t bytes_taken_by(StringRef string);
  bool widen_gap(size_t size);
  size_t pack_strings(std::byte* to, size_t end);
  void compact_heap();
  bool spill_heap(Urgency urgency);

  // Calls visit(field) for every StringRef of the slots and of their undo.
  template <typename Visit>
  void for_each_string(Visit visit) const {
    if (frame_ == nullptr) return;
    const Layout& shape = *layout_;
    const size_t string_count = shape.string_count();
    const size_t slot_size = shape.slot_size();
    for (std::byte *bytes = frame_, *end = frame_ + slots_end(); bytes < end; bytes += slot_size) {
      const SlotHeader header = *reinterpret_cast<SlotHeader*>(bytes);
      if (header.state == SlotState::kFree) continue;
      for (size_t string = 0; string < string_count; string++)
        visit(bytes + Layout::string_offset(string));
      for (Note* note = header.notes(); note != nullptr; note = note->next) {
        if (note->kind != NoteKind::kUndo) continue;
        static_cast<UndoNote*>(note)->for_each_field(
            shape, [&](size_t column, bool /*is_null*/, std::byte* field) {
              if (shape.field(column).is_string()) visit(field);
            });
      }
    }
  }

  // All that a reader touches is in the first cache line.
  Latch latch_;
  PartitionId id_;
  std::byte* frame_ = nullptr;
  const Layout* layout_ = nullptr;
  Segment* segment_;
  uint16_t slot_count_ = 0;
  uint16_t used_count_ = 0;
  uint16_t dead_count_ = 0;  // used, and no longer live
  uint16_t ended_count_ = 0;
  uint16_t heap_start_ = 0;
  uint16_t heap_garbage_ = 0;
  uint16_t frame_size_ = 0;
  uint16_t map_offset_ = 0;  // see SlotArray
  std::atomic<bool> absent_{false};
  bool awaits_pruning_ = false;
  SlotState free_slots_ = SlotState::kFree;  // how far a sweep has got with them, if sealed
  LockRank rank_;
  Residence residence_;
  size_t note_bytes_ = 0;

  uint32_t spilled_bytes_ = 0;
  uint32_t large_count_ = 0;  // of fields that own a large value
  SlotSet holes_;             // free slots below slot_count_
  SlotSet pending_;           // live slots that have notes or are not frozen
  SlotSet refilled_;  // slots that have taken a row since the image and the bin were replayed
  uint64_t inserts_end_ = 0;  // see note_inserts_before
  KeyList* key_lists_ = nullptr;

  // The segment's lists, under the segment's latch.
  Partition* next_to_prune_ = nullptr;
  Partition* next_with_room_ = nullptr;
  Xid prune_after_ = 0;
  bool listed_with_room_ = false;
  bool is_vacant_ = false;

  uint16_t omitted_count_ = 0;  // of the slots, in a squeezed frame
  // What keeps a partition that is refilled again and again from being squeezed each time.
  struct {
    LatchVersion seen{};  // at the last look
    uint8_t quiet_looks = 0;
    uint8_t doublings = 0;  // of the number of looks that it has to be quiet for
    bool is_done = false;   // it has been squeezed, and has not grown since
  } squeezing_;
};

class PartitionGuard {
 public:
  explicit PartitionGuard(Partition& partition) : partition_(partition) {
    partition_.note_access();
    partition_.latch().lock(partition.rank());
  }
  ~PartitionGuard() { partition_.latch().unlock(); }
  PartitionGuard(const PartitionGuard&) = delete;
  PartitionGuard& operator=(const PartitionGuard&) = delete;

  Partition& partition() const { return partition_; }

 private:
  Partition& partition_;
};

inline bool Partition::is_latched_by(const PartitionGuard& guard) const {
  return &guard.partition() == this;
}

// Latches two partitions, which may be the same, in the order of their addresses.
class PartitionPairGuard {
 public:
  PartitionPairGuard(Partition& a, Partition& b) : lower_(*std::min(&a, &b)) {
    if (&a != &b) higher_.emplace(*std::max(&a, &b));
  }

  const PartitionGuard& of(const Partition& partition) const {
    if (higher_ && &higher_->partition() == &partition) return *higher_;
    assert(&lower_.partition() == &partition);
    return lower_;
  }

 private:
  PartitionGuard lower_;
  std::optional<PartitionGuard> higher_;
};

}  // namespace mmrel
