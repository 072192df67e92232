// A set of a segment's rows, in local memory.
#pragma once

#include "mmrel/memory/local.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

class RowSet {
 public:
  // It can hold the rows of the partitions that there are now.
  RowSet(const Segment& rows, LocalMemory memory) : slots_(rows.partition_count(), memory) {}

  // Adds the partition's live rows for which wanted(slot) holds. Takes the latch.
  template <typename Wanted>
  void add_live(Partition& partition, Wanted wanted) {
    Bitmap<kMaxSlots>& slots = slots_[index_of(partition.id())];
    const PartitionGuard guard(partition);
    for (size_t number = 0; number < partition.slot_count(); number++) {
      const auto slot = static_cast<SlotId>(number);
      if (partition.state_of(slot) != SlotState::kLive || !wanted(slot)) continue;
      slots.set(number);
      size_++;
    }
  }

  // False if the row was not in the set.
  bool remove(RowId row) {
    if (index_of(row.partition) >= slots_.size()) return false;
    Bitmap<kMaxSlots>& slots = slots_[index_of(row.partition)];
    if (!slots.test(index_of(row.slot))) return false;
    slots.reset(index_of(row.slot));
    size_--;
    return true;
  }

  size_t size() const { return size_; }
  size_t partition_count() const { return slots_.size(); }

  // In ascending order.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (size_t id = 0; id < slots_.size(); id++) {
      for (size_t slot = 0; (slot = slots_[id].next(slot)) < kMaxSlots; slot++) {
        visit(RowId{static_cast<PartitionId>(id), static_cast<SlotId>(slot)});
      }
    }
  }

 private:
  Vector<Bitmap<kMaxSlots>> slots_;
  size_t size_ = 0;
};

}  // namespace mmrel
