// A set of a segment's rows, in local memory. Belongs to one process.
#pragma once

#include <cassert>

#include "mmrel/memory/local.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

class RowSet {
 public:
  // Latches each partition that is in memory in turn, and takes the slots that choose(guard)
  // returns.
  template <typename Choose>
  RowSet(const Segment& rows, LocalMemory memory, Choose choose)
      : slots_(rows.partition_count(), memory) {
    assert(!lock_order::holds_latch());
    for (size_t id = 0; id < slots_.size(); id++) {
      Partition& partition = rows.partition(static_cast<PartitionId>(id));
      if (!partition.absent()) slots_[id] = choose(PartitionGuard(partition));
      size_ += slots_[id].size();
    }
  }

  // A copy in other memory.
  RowSet(const RowSet& other, LocalMemory memory)
      : slots_(other.slots_.begin(), other.slots_.end(), memory), size_(other.size_) {}

  // Removes the rows that the other set lacks.
  void intersect(const RowSet& other) {
    assert(other.partition_count() >= partition_count());
    size_ = 0;
    for (size_t id = 0; id < slots_.size(); id++) {
      slots_[id] &= other.slots_[id];
      size_ += slots_[id].size();
    }
  }

  void prefetch(RowId row) const {
    __builtin_prefetch(reinterpret_cast<const std::byte*>(&slots_[index_of(row.partition)]) +
                       index_of(row.slot) / 8);
  }

  // False if the row was not in the set.
  bool remove(RowId row) {
    if (index_of(row.partition) >= slots_.size()) return false;
    SlotSet& slots = slots_[index_of(row.partition)];
    if (!slots.test(index_of(row.slot))) return false;
    slots.reset(index_of(row.slot));
    size_--;
    return true;
  }

  bool has_any_of(PartitionId id) const { return slots_[index_of(id)].next(0) < kMaxSlots; }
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
  Vector<SlotSet> slots_;
  size_t size_ = 0;
};

}  // namespace mmrel
