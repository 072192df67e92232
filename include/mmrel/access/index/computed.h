// Computed indexes: native indexes with an expression or a predicate.
//
// After a restart, or under another user's settings, an index's function may give another result or
// fail. So the keys that writers compute are stored in a key set in the table's file, and the index
// is loaded from that set. The index's own file names the set.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

bool is_computed(Relation index);

// Whether the index's entries can be made only by evaluating its expressions and its predicate.
// `stored` is its key set, or null.
inline bool is_computed_without_key_set(Relation index, const KeySet* stored) {
  return stored == nullptr && is_computed(index);
}

// Null if the index has no key set: it is not computed or is temporary, a release before format 3
// built it, or its file is damaged. The table's rows must be open.
KeySet* find_key_set(Relation index, Table& table);

// The id in the index's file, whether or not the table has such a set.
KeySetId key_set_named_by(Relation index);

// Whether a new key set is valid only if the current transaction commits.
enum class KeySetValidity : uint8_t { kIfCommitted, kAlways };

// Declares a key set for the index, points `set` at it, and calls fill() to add the members. The
// table must not be temporary.
void with_new_key_set(Relation relation, Relation index, KeySet*& set, Work fill);
// Logs the set's members, and names the set in the index's file. No slot may be freed meanwhile.
void store_key_set(Relation relation, Relation index, const KeySet& set, KeySetValidity validity);

void store_key(Relation relation, KeySet& set, TupleDesc descriptor, RowId row, const Datum* keys,
               const bool* nulls);

// Adds the row to the index's key set, if any. Call it before inserting the row's entry.
// `descriptor` is needed only if the index keeps its keys.
inline void store_key(Relation relation, const RowIndex& entries, TupleDesc descriptor, RowId row,
                      const Datum* keys, const bool* nulls) {
  if (KeySet* set = entries.stored()) store_key(relation, *set, descriptor, row, keys, nulls);
}

// At commit, retires all key sets of a rebuilt index except `successor`.
void retire_former_key_sets(Table& table, Oid index, const KeySet* successor);

// Retires the sets that a crash or a prepared transaction has left without an index. The caller's
// lock must prevent all changes to the table's indexes.
void retire_unused_key_sets(Relation relation, Table& table);

}  // namespace mmrel
