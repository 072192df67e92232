#include "mmrel/kernel/listing.h"

#include <cassert>

#include "mmrel/kernel/slot_flags.h"

namespace mmrel {
namespace {

// The prefetch distance: enough outstanding cache misses to keep the memory busy.
constexpr size_t kRowsAhead = 24;
constexpr int kAttemptsPerPartition = 3;

bool is_plain(const std::byte* slot, SlotFlags flags, Xid seen) {
  return flags.is_settled() || (flags.is_current() && load_unaligned<Xid>(slot) == seen);
}

void prefetch_row(const Segment& rows, Handle pointer) {
  if (pointer != kNullRow) rows.prefetch_slot(tuple_pointer::row(pointer));
}

}  // namespace

size_t list_rows(const Partition& partition, SlotRange range, const Partition* next, Xid seen,
                 Handle* pointers, RowList& undecided) {
  assert(range.begin < range.end && range.end <= kMaxSlots);
  const Handle first = tuple_pointer::to({partition.id(), SlotId{}});
  const std::byte* ahead = next != nullptr ? next->frame() : nullptr;
  for (int attempt = 0; attempt < kAttemptsPerPartition; attempt++) {
    undecided.clear();
    const LatchVersion version = partition.latch().read_begin();
    const SlotArray slots = partition.slots();
    if (!partition.latch().unchanged(version)) continue;
    if (slots.count() == 0) return 0;

    const ptrdiff_t to_next = ahead != nullptr ? ahead - slots.frame() : 0;
    size_t count = 0;
    slots.for_each(range.begin, std::min(slots.count(), range.end),
                   [&](size_t number, const std::byte* slot) {
                     __builtin_prefetch(slot + to_next, 0, 2);
                     const Handle pointer = first + (Handle{number} << tuple_pointer::kRowShift);
                     const SlotFlags flags(slot);
                     if (is_plain(slot, flags, seen)) [[likely]] {
                       pointers[count++] = pointer | flags.tag();
                     } else if (flags.is_live()) {
                       undecided.add(count);
                       pointers[count++] = pointer;
                     }
                   });
    if (partition.latch().unchanged(version)) return count;
  }

  undecided.clear();
  size_t count = 0;
  for (size_t slot = range.begin; slot < std::min(partition.slot_count(), range.end); slot++) {
    undecided.add(count);
    pointers[count++] = tuple_pointer::to({partition.id(), static_cast<SlotId>(slot)});
  }
  return count;
}

void check_rows(const Segment& rows, Xid seen, std::span<Handle> pointers, RowList& undecided) {
  assert(pointers.size() <= kBatchSize);
  undecided.clear();
  const size_t partition_count = rows.partition_count();
  for (size_t at = 0; at < std::min(kRowsAhead, pointers.size()); at++) {
    prefetch_row(rows, pointers[at]);
  }
  for (size_t at = 0; at < pointers.size(); at++) {
    if (at + kRowsAhead < pointers.size()) {
      prefetch_row(rows, pointers[at + kRowsAhead]);
    }
    const RowId row = tuple_pointer::row(pointers[at]);
    if (pointers[at] == kNullRow || index_of(row.partition) >= partition_count) {
      pointers[at] = kNullRow;
      continue;
    }
    Partition& partition = rows.partition(row.partition);
    partition.note_use();
    const LatchVersion version = partition.latch().last_version();
    const SlotArray slots = partition.slots();
    if (index_of(row.slot) < slots.count() && !partition.absent() &&
        partition.latch().unchanged(version)) [[likely]] {
      const std::byte* slot = slots.at(index_of(row.slot));
      const SlotFlags flags(slot);
      const bool plain = is_plain(slot, flags, seen);
      if ((plain || !flags.is_live()) && partition.latch().unchanged(version)) [[likely]] {
        pointers[at] = plain ? tuple_pointer::to(row) | flags.tag() : kNullRow;
        continue;
      }
    }
    undecided.add(at);
  }
}

void list_unsettled(const Segment& rows, std::span<const Handle> pointers, RowList& unsettled) {
  assert(pointers.size() <= kBatchSize);
  unsettled.clear();
  for (size_t at = 0; at < pointers.size(); at++) {
    const RowId row = tuple_pointer::row(pointers[at]);
    if (const Partition* partition = rows.find(row.partition)) [[likely]] {
      const LatchVersion version = partition->latch().last_version();
      if (partition->is_all_visible() && index_of(row.slot) < partition->slot_count() &&
          partition->latch().unchanged(version)) [[likely]] {
        continue;
      }
    }
    unsettled.add(at);
  }
}

void prefetch_rows(const Segment& rows, std::span<const Handle> pointers) {
  if (pointers.empty() || tuple_pointer::share_partition(pointers.front(), pointers.back())) return;
  for (const Handle pointer : pointers) prefetch_row(rows, pointer);
}

}  // namespace mmrel
