// Reading many rows at once, without latches.
//
// These functions handle the common case. They list the rows that they cannot decide, for the
// caller to read one by one.
#pragma once

#include "mmrel/kernel/batch.h"
#include "mmrel/kernel/scratch.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// A row is *plain* if no transaction has ended it, and its newest version is frozen or was made by
// `seen`, a transaction that the caller's snapshot sees. list_rows and check_rows point at the
// newest version of each plain row, and list in `undecided` any other row that may be live.

// Stores a pointer for each live row, in order, and returns their number. `next` is the partition
// to fetch from memory meanwhile, if any.
size_t list_rows(const Partition& partition, const Partition* next, Xid seen, Handle* pointers,
                 RowList& undecided);

// The pointers may name any row at all. Those that name no live one become kNullRow.
void check_rows(const Segment& rows, Xid seen, std::span<Handle> pointers, RowList& undecided);

struct FieldSpec {
  uint16_t column;
  uint8_t width;  // of a value that is passed by value in its Word, or else 0
  bool is_string;
  // For rows that are older than the column.
  bool missing_is_null;
  Word missing;
};

// Reads a field of versions that the caller's snapshot keeps alive. A value that is passed by
// reference is copied to the scratch, unless it is large. `missed` lists the rows that are left
// unread: those whose version is not the newest, and those where a writer interfered.
void gather_field(const Segment& rows, std::span<const Handle> pointers, const FieldSpec& field,
                  Column& column, Scratch& scratch, RowList& missed);

// Starts to fetch the slots from memory, unless they seem to be neighbours.
void prefetch_rows(const Segment& rows, std::span<const Handle> pointers);

}  // namespace mmrel
