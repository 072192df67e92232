// The `ttree` index access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/kernel/batch.h"

namespace mmrel {

// Fills an empty index with the entries of the table's rows.
IndexBuildResult fill_ttree(Relation relation, Relation index, IndexInfo* info, RowIndex& entries);

// Adds items that are in order to a tree that others may be using.
void merge_into_ttree(Relation relation, Relation index, RowIndex& entries,
                      std::span<const BuildItem> items);

// From now on the scan may return rows out of order, rather than wait for their partitions.
void give_up_order(IndexScanDesc scan);

// The next rows of a forward scan, without the executor. Fewer than asked for means that the scan
// has run out.
size_t take_ttree_rows(IndexScanDesc scan, std::span<Handle> rows);

void add_ttree_insert_callbacks(IndexAmRoutine& routine);
void add_ttree_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
