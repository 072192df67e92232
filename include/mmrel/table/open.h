// From a relation to its table: registering it, opening its rows, and preparing it for changes.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Charges the table to its owner and its database, which may read the catalog. Does not read the
// table's file.
Table& register_table(Relation relation);
// Registers the table and makes it ready for statements. Its partitions may still be absent.
Table& open_table(Relation relation);

// Must be called before any change to the table. Only the first call since the table was opened, or
// the server promoted, has work to do.
void start_writing(Relation relation, Table& table);

}  // namespace mmrel
