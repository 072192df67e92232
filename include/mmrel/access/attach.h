// From the server's relations to mmrel's tables and indexes, loading them on first use.
//
// The answers are cached in the relation, and are good for as long as its lock is held.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

Table& table_of(Relation relation);
// For locking rows.
Writer& locker_of(Relation relation);
// For deleting rows.
Writer& deleter_of(Relation relation);
// For inserting and updating rows. All indexes are loaded first, so that none is built from a row
// whose uniqueness is yet to be checked.
Writer& writer_of(Relation relation);

// The index may be partial: some of its entries are then only in its saved order (order/restore.h).
TableIndex& attach_index(Relation index);
// Makes the index whole, with all entries in memory, for which it loads the table.
RowIndex& entries_of(Relation index);

// For when the index has been built anew.
void forget_entries(Relation index);

// The columns of its table that an index depends on.
ColumnSet columns_of(Relation index);
// Those in its expressions and its predicate, numbered as the planner does.
Bitmapset* attributes_in_expressions(Relation index);

}  // namespace mmrel
