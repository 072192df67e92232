// Computed indexes: those with an expression or a predicate.
//
// A function may give another result after a restart, under another user's settings, or fail. So
// what writers compute goes into a key set in the table's file, and an index is loaded from that.
// The index's own file names the set.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

bool is_computed(Relation index);

// Null if the index has no key set: it is not computed or is temporary, a release before format 3
// built it, or its file is damaged. The table's rows are open.
KeySet* find_key_set(Relation index, Table& table);

// What the index's file names, whether or not the table has such a set.
KeySetId key_set_named_by(Relation index);

// Whether a new key set stands or falls with the current transaction.
enum class KeysCount : uint8_t { kIfCommitted, kAlways };

// Declares a set for the index, and lets fill() add the members to it through `set`. The table is
// not temporary.
void with_new_key_set(Relation relation, Relation index, KeySet*& set, Work fill);
// Logs those members, and makes the set the index's. No slot may be freed meanwhile.
void store_key_set(Relation relation, Relation index, const KeySet& set, KeysCount count);

void store_key(Relation relation, KeySet& set, TupleDesc descriptor, RowId row, const Datum* keys,
               const bool* nulls);

// Precedes the insertion of an entry. `descriptor` is needed only if the index keeps its keys.
inline void store_key(Relation relation, const RowIndex& entries, TupleDesc descriptor, RowId row,
                      const Datum* keys, const bool* nulls) {
  if (KeySet* set = entries.stored()) store_key(relation, *set, descriptor, row, keys, nulls);
}

// For an index that has been built anew.
void retire_former_key_sets(Table& table, Oid index, const KeySet* successor);

// Retires the sets that a crash or a prepared transaction has left without an index. The caller's
// lock keeps out all changes to the table's indexes.
void retire_unused_key_sets(Relation relation, Table& table);

}  // namespace mmrel
