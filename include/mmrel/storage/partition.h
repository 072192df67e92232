// A partition: one frame of rows, and the control block that latches it.
//
// Slots grow from the start of the frame and the string heap from its end. The control block is
// kept apart, in the segment's dense table: at the start of aligned frames, all control blocks
// would compete for the same few cache sets. It outlives the frame, which goes back to the arena
// when the last row leaves.
//
// Everything here needs the latch, shown by a PartitionGuard, unless it says otherwise.
#pragma once

#include <algorithm>
#include <optional>
#include <span>

#include "mmrel/memory/account.h"
#include "mmrel/memory/latch.h"
#include "mmrel/storage/ids.h"
#include "mmrel/storage/layout.h"
#include "mmrel/storage/slot.h"
#include "mmrel/storage/string_ref.h"

namespace mmrel {

class KeySet;
struct KeyList;
class Segment;
class PartitionGuard;

using SlotSet = Bitmap<kMaxSlots>;

class alignas(64) Partition {
 public:
  Partition(Segment& segment, PartitionId id) : id_(id), segment_(&segment) {}

  // These need no latch. Without it they may be out of date, and need not agree with each other.
  PartitionId id() const { return id_; }
  Segment& segment() const { return *segment_; }
  Latch& latch() { return latch_; }
  const Latch& latch() const { return latch_; }
  const std::byte* frame() const { return racy_load(frame_); }
  const Layout* layout() const { return racy_load(layout_); }
  size_t slot_count() const { return racy_load(slot_count_); }
  size_t used_count() const { return racy_load(used_count_); }
  size_t dead_count() const { return racy_load(dead_count_); }
  // Live, and not ended by any transaction.
  size_t current_count() const {
    const size_t gone = dead_count() + racy_load(ended_count_);
    return std::max(used_count(), gone) - gone;
  }
  size_t note_bytes() const { return racy_load(note_bytes_); }
  size_t heap_bytes() const {
    return kFrameSize -
           std::min<size_t>(racy_load(heap_start_) + racy_load(heap_garbage_), kFrameSize);
  }
  size_t outside_bytes() const { return racy_load(outside_bytes_); }

  // An absent partition has rows in the file that are not in memory yet. Until they are, only the
  // process that recovers it may look at its slots.
  bool absent() const { return absent_.load(std::memory_order_acquire); }
  void set_absent(bool absent) { absent_.store(absent, std::memory_order_release); }

  // Whether a row in this slot, if there is one, was inserted by a batch of the log before this
  // one. The answer only ever changes from true to false.
  bool predates(SlotId slot, uint64_t sequence) const {
    return inserts_end_ <= sequence && (absent() || !refilled_.test(index_of(slot)));
  }
  // The slots for which that does not hold.
  SlotSet slots_since(const PartitionGuard& /*guard*/, uint64_t sequence) const {
    return inserts_end_ <= sequence ? refilled_ : SlotSet::below(kMaxSlots);
  }
  SlotSet live_slots(const PartitionGuard& guard) const;
  // For replay. No batch from this one on has put a row in the image or the bin.
  void note_inserts_before(uint64_t sequence) { inserts_end_ = std::max(inserts_end_, sequence); }
  void note_replayed(const PartitionGuard& /*guard*/) { refilled_ = {}; }
  // From now on the row in this slot predates nothing.
  void note_refilled(const PartitionGuard& /*guard*/, SlotId slot) {
    refilled_.set(index_of(slot));
  }

  // The file does not tell which free slots an on-disk index still names. So a recovered partition
  // is sealed: it takes no new row, and its free slots go through a sweep as dead rows do.
  bool sealed() const { return racy_load(free_slots_) != SlotState::kFree; }
  // As a sweep sees it. The slot need not exist.
  SlotState sweep_state_of(const PartitionGuard& /*guard*/, SlotId slot) const {
    const bool used = index_of(slot) < slot_count_ && state_of(slot) != SlotState::kFree;
    return used ? state_of(slot) : free_slots_;
  }

  // Needs no latch, if the caller knows that the slot cannot be freed meanwhile.
  const std::byte* slot_address(SlotId slot) const {
    return frame() + index_of(slot) * layout()->slot_size();
  }
  SlotState state_of(SlotId slot) const {
    return reinterpret_cast<const SlotHeader*>(slot_address(slot))->state;
  }

  // Gives a partition without a frame an empty one.
  bool open(const PartitionGuard& guard, const Layout& layout, Urgency urgency);
  // Drops every row, and the frame.
  void close(const PartitionGuard& guard);
  // The same for a damaged partition. What its slots point at is lost until a restart.
  void abandon(const PartitionGuard& guard);

  // A slot for a new row with these values, if the partition should take the row. Rows with large
  // values are each left a spare slot, because a move within the partition need not log them.
  std::optional<SlotId> choose_slot(const PartitionGuard& guard, std::span<const Value> values);
  // Any slot that is left, for such a move.
  std::optional<SlotId> choose_spare_slot(const PartitionGuard& guard);
  // Makes `slot`, which must fit in the frame, exist. False when memory is full.
  bool reach_slot(const PartitionGuard& guard, SlotId slot, Urgency urgency);

  // The first slot from `from` on that pruning has to look at, or kMaxSlots.
  size_t next_pending(const PartitionGuard& /*guard*/, size_t from) const {
    return pending_.next(from);
  }

  // Checks the counts, the heap and the notes. Returns what is wrong, or null.
  const char* verify(const PartitionGuard& guard);

 private:
  friend class KeySet;
  friend class Row;
  friend class Segment;

  size_t slots_end() const { return size_t{slot_count_} * layout_->slot_size(); }
  size_t gap() const { return heap_start_ - slots_end(); }
  size_t spare_slots() const;
  std::byte* slot_at(size_t slot) { return frame_ + slot * layout_->slot_size(); }
  SlotHeader& header_at(size_t slot) { return *reinterpret_cast<SlotHeader*>(slot_at(slot)); }

  // The string heap, in string_heap.cc.
  std::optional<StringRef> store_string(Bytes value, Urgency urgency);
  std::optional<StringRef> store_outside(Bytes value, Urgency urgency);
  void release_string(StringRef string);
  static size_t outside_size(StringRef string);
  bool widen_gap(size_t size);
  void compact_heap();
  bool spill_heap(Urgency urgency);

  // Calls visit(field) for every StringRef of the slots and of their undo.
  template <typename Visit>
  void for_each_string(Visit visit) {
    for (size_t slot = 0; slot < slot_count_; slot++) {
      if (header_at(slot).state == SlotState::kFree) continue;
      for (size_t string = 0; string < layout_->string_count(); string++) {
        visit(slot_at(slot) + Layout::string_offset(string));
      }
      for (Note* note = header_at(slot).notes(); note != nullptr; note = note->next) {
        if (note->kind != NoteKind::kUndo) continue;
        static_cast<UndoNote*>(note)->for_each_field(
            *layout_, [&](size_t column, bool /*is_null*/, std::byte* field) {
              if (layout_->field(column).is_string()) visit(field);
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
  std::atomic<bool> absent_{false};
  bool awaits_pruning_ = false;
  SlotState free_slots_ = SlotState::kFree;
  size_t note_bytes_ = 0;
  size_t outside_bytes_ = 0;  // of spilled and large strings

  size_t large_count_ = 0;
  SlotSet holes_;     // free slots below slot_count_
  SlotSet pending_;   // live slots that have notes or are not frozen
  SlotSet refilled_;  // slots that have taken a row since the image and the bin were replayed
  uint64_t inserts_end_ = 0;
  KeyList* key_lists_ = nullptr;

  // The segment's lists, under the segment's latch.
  Partition* next_to_prune_ = nullptr;
  Partition* next_with_room_ = nullptr;
  Partition* next_vacant_ = nullptr;
  Xid prune_after_ = 0;
  bool listed_with_room_ = false;
};

class PartitionGuard {
 public:
  explicit PartitionGuard(Partition& partition) : partition_(partition) {
    partition_.latch().lock();
  }
  ~PartitionGuard() { partition_.latch().unlock(); }
  PartitionGuard(const PartitionGuard&) = delete;
  PartitionGuard& operator=(const PartitionGuard&) = delete;

  Partition& partition() const { return partition_; }

 private:
  Partition& partition_;
};

// Latches two partitions, which may be the same.
class PartitionPairGuard {
 public:
  PartitionPairGuard(Partition& a, Partition& b) : lower_(*std::min(&a, &b)) {
    if (&a != &b) higher_.emplace(*std::max(&a, &b));
  }

  const PartitionGuard& of(const Partition& partition) const {
    return higher_ && &higher_->partition() == &partition ? *higher_ : lower_;
  }

 private:
  PartitionGuard lower_;
  std::optional<PartitionGuard> higher_;
};

}  // namespace mmrel
