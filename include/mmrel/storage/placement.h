// Finding room in a segment for a new row.
#pragma once

#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

enum class Placement : uint8_t { kDone, kNeedsPartition, kNoMemory };

// Chooses a free slot and calls fill(row) under the latch. `fill` returns false if memory is full.
template <typename Fill>
Placement place_row(Segment& segment, const Layout& layout, std::span<const Value> values,
                    Urgency urgency, Fill fill) {
  while (Partition* partition = segment.first_with_room()) {
    const PartitionGuard guard(*partition);
    const std::optional<SlotId> slot =
        partition->layout() == &layout ? partition->choose_slot(guard, values) : std::nullopt;
    if (slot) {
      if (!partition->reach_slot(guard, *slot, urgency)) return Placement::kNoMemory;
      Row row(guard, *slot);
      return fill(row) ? Placement::kDone : Placement::kNoMemory;
    }
    segment.note_no_room(guard);
  }
  return Placement::kNeedsPartition;
}

// Opens a partition from take_vacant and lists it as having room. If memory is full, puts it back
// among the vacant ones and returns false.
inline bool open_vacant(Partition& partition, const Layout& layout, Urgency urgency) {
  const PartitionGuard guard(partition);
  if (!partition.open(guard, layout, urgency)) {
    partition.segment().return_vacant(partition);
    return false;
  }
  partition.segment().note_room(guard);
  return true;
}

// Inserts a row into a segment that has no log and no versions, and calls placed(row) under the
// latch. False when memory is full.
template <typename Placed>
bool place_frozen_row(Segment& segment, const Layout& layout, std::span<const Value> values,
                      Urgency urgency, Placed placed) {
  const auto fill = [&](Row& row) {
    if (!row.fill(values, {}, CommitState::kFrozen, urgency)) return false;
    placed(row);
    return true;
  };
  Placement placement;
  while ((placement = place_row(segment, layout, values, urgency, fill)) ==
         Placement::kNeedsPartition) {
    Partition* vacant = segment.take_vacant();
    if (vacant == nullptr || !open_vacant(*vacant, layout, urgency)) break;
  }
  return placement == Placement::kDone;
}

}  // namespace mmrel
