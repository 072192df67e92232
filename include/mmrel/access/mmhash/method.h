// The `mmhash` index access method. Each group of callbacks has a file of its own.
//
// Every row has an entry, even if its key has nulls.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/kernel/batch.h"

namespace mmrel {

// The larger operations of kMmhash, which NativeMethod describes.
bool insert_into_mmhash(Relation index, Datum* keys, bool* nulls, ItemPointer tid,
                        Relation relation, IndexUniqueCheck check, bool key_unchanged,
                        IndexInfo* info);
IndexBuildResult fill_mmhash(const OpenIndex& open, IndexInfo* info);
void reserve_buckets(RowIndex& entries, size_t count);
void hash_and_merge(const OpenIndex& open, ItemSpool& items, Uniqueness uniqueness);
void merge_into_mmhash(const OpenIndex& open, std::span<const BuildItem> items);
size_t take_mmhash_rows(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows);
void erase_dead_taken_from_mmhash(IndexScanDesc scan);
std::optional<size_t> find_all_mmhash_rows(const OpenIndex& open);

struct HashEntry {
  RowId row;
  KeyRef ref;
};

// Lists all entries, in the current memory context.
std::span<HashEntry> list_entries(RowIndex& entries);

void add_mmhash_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
