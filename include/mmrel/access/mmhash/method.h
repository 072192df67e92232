// The `mmhash` index access method. Each group of callbacks has a file of its own.
//
// Every row has an entry, also one whose key has nulls.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Fills an empty index with the entries of the table's rows.
IndexBuildResult fill_mmhash(Relation relation, Relation index, IndexInfo* info, RowIndex& entries);

// Makes the buckets for this many entries. Those that come in the order of their buckets would
// otherwise all start out in a few chains.
void grow_ahead(LinearHash& table, size_t entries);

// Sets each item's code from its key.
void add_hash_codes(Relation relation, Relation index, RowIndex& entries,
                    std::span<BuildItem> items);
// Adds items that have codes to an index that others may be using.
void merge_into_mmhash(Relation relation, Relation index, RowIndex& entries,
                       std::span<const BuildItem> items);

struct HashEntry {
  RowId row;
  FieldRef ref;
};

// In the current memory context.
std::span<HashEntry> list_entries(RowIndex& entries);

void add_mmhash_insert_callbacks(IndexAmRoutine& routine);
void add_mmhash_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
