// Finds the mmrel table or index behind one of the server's relations, and loads it on first use.
//
// The results are cached in the relation, and stay valid while its lock is held.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

Table& table_of(Relation relation);
// Returns the transaction's writer, prepared only for locking rows.
Writer& locker_of(Relation relation);
// Returns the writer, prepared for deleting rows.
Writer& deleter_of(Relation relation);
// Returns the writer, prepared for inserting and updating rows. All indexes are loaded first, so
// that no index is built from a row whose uniqueness is yet to be checked.
Writer& writer_of(Relation relation);

// The index may be partly loaded: some of its entries are then only in its saved order
// (order/restore.h).
TableIndex& attach_index(Relation index);
// Loads the index fully, so that all its entries are in memory. This also loads the table.
RowIndex& entries_of(Relation index);

// Clears the relation's cached pointer to its entries, after the index has been rebuilt.
void forget_entries(Relation index);

// The columns of its table that an index depends on.
ColumnSet columns_of(Relation index);
// The columns in the index's expressions and predicate, numbered as pull_varattnos does.
Bitmapset* attributes_in_expressions(Relation index);

}  // namespace mmrel
