// Keeping a table's key sets in its log.
//
// The record that declares a set, and the one that drops it, count at once. What a transaction does
// to an index only decides whether its set is retired, and a retired set is dropped afterwards.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

// A new, empty set, which the caller holds. The table is not temporary.
KeySet& declare_key_set(Relation relation, Oid index, Table& table, std::span<const Width> widths);

// For a row that the current subtransaction has written, or has found to lack an entry. Does
// nothing if it is a member.
void add_key(Relation relation, Writer& writer, KeySet& set, RowId row, std::span<const Value> key);

// Does nothing unless the row is a member. Its slot cannot be freed meanwhile.
void log_key(Writer& writer, const Author& author, const KeySet& set, RowId row);
// The same for every member, into the log itself. False if a key is too long for a batch that
// always counts.
bool log_all_keys(Writer& writer, const Author& author, const KeySet& set);

bool has_retired_key_sets(const Table& table);
// The file is open.
void drop_retired_key_sets(const TableFile& file, Table& table);

}  // namespace mmrel
