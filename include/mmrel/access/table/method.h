// The `mmrel` table access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

bool is_mmrel(Relation relation);
// The caller must have locked the table.
bool is_mmrel(Oid table);

// Loads every partition and undoes the changes of aborted transactions. Sets ii_BrokenHotChain if
// old snapshots must not use the index, because they see other keys than it will hold.
void prepare_for_build(Relation relation, Relation index, IndexInfo* info);

// Makes what table_index_fetch_begin has returned as good as new, for another statement.
void restart_index_fetch(IndexFetchTableData& base);

void add_estimate_callbacks(TableAmRoutine& routine);
void add_scan_callbacks(TableAmRoutine& routine);
void add_block_scan_callbacks(TableAmRoutine& routine);
void add_fetch_callbacks(TableAmRoutine& routine);
void add_modify_callbacks(TableAmRoutine& routine);
void add_file_callbacks(TableAmRoutine& routine);
void add_vacuum_callbacks(TableAmRoutine& routine);
void add_rewrite_callbacks(TableAmRoutine& routine);
void add_index_build_callbacks(TableAmRoutine& routine);

}  // namespace mmrel
