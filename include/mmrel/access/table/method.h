// The `mmrel` table access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

bool is_mmrel(Relation relation);
// For a table that the caller has locked.
bool is_mmrel(Oid table);

// Recovers every partition and takes back what aborted transactions left. Tells the server if old
// snapshots must keep off the index, because they see other keys than it will hold.
void prepare_for_build(Relation relation, Relation index, IndexInfo* info);

void add_scan_callbacks(TableAmRoutine& routine);
void add_block_scan_callbacks(TableAmRoutine& routine);
void add_fetch_callbacks(TableAmRoutine& routine);
void add_modify_callbacks(TableAmRoutine& routine);
void add_file_callbacks(TableAmRoutine& routine);
void add_vacuum_callbacks(TableAmRoutine& routine);
void add_index_build_callbacks(TableAmRoutine& routine);

}  // namespace mmrel
