// The `mmhash` index access method. Each group of callbacks has a file of its own.
//
// Every row has an entry, also one whose key has nulls.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Fills an empty index with the entries of the table's rows.
IndexBuildResult fill_mmhash(Relation relation, Relation index, IndexInfo* info, RowIndex& entries);

struct HashEntry {
  RowId row;
  FieldRef ref;
};

// In the current memory context.
std::span<HashEntry> list_entries(RowIndex& entries);

void add_mmhash_insert_callbacks(IndexAmRoutine& routine);
void add_mmhash_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
