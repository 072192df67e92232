// References to large values, which the executor gets where heap would give it a TOAST pointer.
//
// A reference is one of the server's indirect TOAST pointers. Sorts, hash tables and variables copy
// just that. The server fetches the value wherever it fetches a toasted one: to read it, to store
// it in a table or an index, and to keep it beyond the last snapshot or the transaction.
//
// Until then the value is pinned (storage/large_value.h). So a reference stays good even if its row
// is rolled back, or its table is truncated or dropped.
#pragma once

#include "mmrel/pg/shared_memory.h"
#include "mmrel/pg/versions.h"
#include "mmrel/storage/string_ref.h"

extern "C" {
#include "access/detoast.h"
}

namespace mmrel {

// For the postmaster.
void create_value_references(Arena& arena);

// Whether a varlena from a row, or from a batch, is a table's large value in its place. No other
// value that long is left in shared memory, and no part of one.
inline bool is_large_value(const varlena* value) {
  return shared_arena().contains(value) && VARSIZE_ANY(value) > StringRef::kLongestInHeap;
}

// What the executor is to get for a by-reference value from a row, which the caller keeps from
// being reclaimed. That is a reference if the value is a table's large value and its column may be
// toasted. Otherwise it is the value itself, as it is once this process pins too much memory.
Datum reference_if_large(Datum value, TupleDesc descriptor, size_t column);

// The large value that an external varlena refers to, or null if that is some other TOAST pointer.
const varlena* referenced_value(const varlena* external);

// For the hooks

// Takes over the pins of this backend's parallel workers, which have ended.
void adopt_pins_of_workers();
// Runs a CALL or a DO. The next two unpin nothing meanwhile.
void keep_pins_during(Work procedure);
// Unpins all values if the backend has no snapshot and no open cursor left.
void unpin_values_if_idle();
// Unpins all values, at the end of a transaction.
void unpin_values();

}  // namespace mmrel
