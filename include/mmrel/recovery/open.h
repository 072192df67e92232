// Opening a table: its file, and then its rows.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// Finds the log's tails and the free pages, unless the file is already open. After a promotion this
// is how a table in memory ceases to be a mirror. The caller holds the sort gate.
void open_file(const TableFile& file, StoredTable& table);

// Makes the table ready for statements, unless it already is. The start of the log is sorted into
// the load plans, as far as one pass would go. Partitions are left absent, except for those that
// the rest of the log changes.
void open_rows(const TableFile& file, StoredTable& table, Xid horizon);

// For a standby's startup process, after it has written the root of a mirrored table. Updates the
// load plans of absent partitions to the new directory. The caller holds the sort gate and the load
// gate, and provides a memory context.
void follow_root(const TableFile& file, StoredTable& table);

}  // namespace mmrel
