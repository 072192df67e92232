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

void list_mmhash(RowIndex& entries, OrderSink& sink);

template <typename Visit>
void for_each_hashed_row(RowIndex& entries, Visit visit) {
  struct Sink final : OrderSink {
    explicit Sink(Visit& function) : visit_row(function) {}
    void add(std::span<const OrderEntry> listed) override {
      for (const OrderEntry& entry : listed) visit_row(RowId::from_number(entry.row));
    }
    Visit& visit_row;
  } sink(visit);
  list_mmhash(entries, sink);
}

void add_mmhash_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
