// Keeping a table's key sets in its log.
//
// The records that declare and drop a set take effect at once, whether or not their transaction
// commits. A transaction's outcome only decides whether the set is retired, and a retired set is
// dropped afterwards.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

// Returns a new, empty set, on which the caller has a hold. The table must not be temporary.
KeySet& declare_key_set(Relation relation, Oid index, Table& table, std::span<const Width> widths);

// Adds and logs the key of a row that the current subtransaction has written, or has found to lack
// an entry. Does nothing if the row is already a member.
void add_key(Relation relation, Writer& writer, KeySet& set, RowId row, std::span<const Value> key);

// Adds a record of the row's key, if the row is a member. The row's slot must not be freed
// meanwhile.
void log_key(Writer& writer, const Author& author, const KeySet& set, RowId row);
// Logs the key of every member, and flushes the records. False if a key is too long for a frozen
// batch, whose records cannot be cut into pieces.
bool log_all_keys(Writer& writer, const Author& author, const KeySet& set);

// Frees the set's memory, and has the recovery processor drop it from the file.
void retire_key_set(Table& table, KeySetId id);

bool has_retired_key_sets(const Table& table);
// The table's file must be open.
void drop_retired_key_sets(const TableFile& file, Table& table);

}  // namespace mmrel
