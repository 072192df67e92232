// Reading many rows at once, without latches.
//
// These do the common case. They list the rows that they are unsure of, for the caller to read one
// by one.
#pragma once

#include "mmrel/kernel/batch.h"
#include "mmrel/kernel/scratch.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// A row is plain if nobody has ended it, and its newest version is frozen or was made by `seen`, a
// transaction that the caller's snapshot sees. The next two point at the newest version of a plain
// row, and list as doubtful any other row that may be live.

// Stores a pointer for each live row, in order, and returns their number. `next` is the partition
// to fetch from memory meanwhile, if any.
size_t list_rows(const Partition& partition, const Partition* next, Xid seen, Handle* pointers,
                 RowList& doubtful);

// The pointers may name any row at all. Those that name no live one become kNullRow.
void check_rows(const Segment& rows, Xid seen, std::span<Handle> pointers, RowList& doubtful);

struct FieldSpec {
  uint16_t column;
  uint8_t width;  // of a value that is its own Word, or 0
  bool is_string;
  // For rows that are older than the column.
  bool missing_is_null;
  Word missing;
};

// Reads a field of versions that the caller's snapshot keeps alive. A value that is not its own
// Word is copied to the scratch, unless it is large. `missed` lists the rows that are left unread:
// those whose version is not the newest, and those that a writer got in the way of.
void gather_field(const Segment& rows, std::span<const Handle> pointers, const FieldSpec& field,
                  Column& column, Scratch& scratch, RowList& missed);

// Starts to fetch the slots from memory, unless they seem to be neighbours.
void prefetch_rows(const Segment& rows, std::span<const Handle> pointers);

}  // namespace mmrel
