// Finding the visible versions of many rows at once, without latches.
//
// A row is *plain* if no transaction has ended it, and its newest version is frozen or was made by
// `seen`, a transaction that the caller's snapshot sees. These functions point at the newest
// version of each plain row. They list in `undecided` any other row that may be live, for the
// caller to read.
#pragma once

#include "mmrel/kernel/batch.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// The slots from `begin` to below `end`, as far as a partition has them.
struct SlotRange {
  size_t begin = 0;
  size_t end = kMaxSlots;
};

// Stores a pointer for each live row, in order, and returns their number. `next` is the partition
// to fetch from memory meanwhile, if any.
size_t list_rows(const Partition& partition, SlotRange range, const Partition* next, Xid seen,
                 Handle* pointers, RowList& undecided);

// The pointers may name any row at all. Those that name no live one become kNullRow.
void check_rows(const Segment& rows, Xid seen, std::span<Handle> pointers, RowList& undecided);

// Lists the pointers whose rows cannot be told to be visible from their partitions' control blocks.
// It reads no slot. No pointer may be kNullRow.
void list_unsettled(const Segment& rows, std::span<const Handle> pointers, RowList& unsettled);

// Starts to fetch the slots from memory, unless they seem to be neighbours.
void prefetch_rows(const Segment& rows, std::span<const Handle> pointers);

}  // namespace mmrel
