// The `ttree` index access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Fills an empty index with the entries of the table's rows.
IndexBuildResult fill_ttree(Relation relation, Relation index, IndexInfo* info, RowIndex& entries);

void add_ttree_insert_callbacks(IndexAmRoutine& routine);
void add_ttree_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
