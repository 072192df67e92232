// The `ttree` index access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/kernel/batch.h"

namespace mmrel {

// The larger operations of kTtree, which NativeMethod describes.
bool insert_into_ttree(Relation index, Datum* keys, bool* nulls, ItemPointer tid, Relation relation,
                       IndexUniqueCheck check, bool key_unchanged, IndexInfo* info);
IndexBuildResult fill_ttree(const OpenIndex& open, IndexInfo* info);
void merge_into_ttree(const OpenIndex& open, std::span<const BuildItem> items);
size_t take_ttree_rows(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows);
void erase_dead_taken_from_ttree(IndexScanDesc scan);
void list_ttree(const OpenIndex& open, OrderSink& sink);
std::optional<size_t> find_all_ttree_rows(const OpenIndex& open);

// Like take_ttree_rows, and stores each row's prefix too, or 0 if that is not at hand.
size_t take_ttree_entries(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows,
                          uint64_t* prefixes);

// From now on the scan may return rows out of order, rather than wait for their partitions.
void give_up_order(IndexScanDesc scan);

void add_ttree_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
