// The index access methods whose entries are in memory: `ttree` and `mmhash`.
//
// Each replaces one of the server's methods, btree or hash, and uses that method's operator classes
// and options. A native index's file holds no entries, only a saved order and the id of a key set
// (recovery/order_file.h). Sweeps do the work of VACUUM.
#pragma once

#include "mmrel/access/index/item_spool.h"
#include "mmrel/kernel/batch.h"
#include "mmrel/log/order.h"

namespace mmrel {

// The index that an operation works on.
struct OpenIndex {
  Relation table;
  Relation index;
  RowIndex& entries;
};

// What differs between the methods, for the code that builds, saves, restores, checks and joins
// through any native index. Other scans go through the server's IndexAmRoutine.
struct NativeMethod {
  const char* name;
  Oid stock;
  Structure structure;
  // Measured on an index that has just been built.
  double bytes_per_entry;
  // The strategy number of equality in its operator classes.
  StrategyNumber equality;
  // Whether a direct lookup may also find rows with other keys, which the caller must reject.
  bool is_lookup_lossy;

  // Each method has its own insert function, so this also identifies an index's method.
  aminsert_function insert;
  amcostestimate_function estimate_cost;

  // The types of the key's columns. The index may also use the stock method.
  TupleDesc (*key_descriptor)(Relation table, Relation index);
  // Fills an empty index with the entries of the table's rows.
  IndexBuildResult (*fill)(const OpenIndex& open, IndexInfo* info);

  // The next five add entries in bulk to an index that others may be using.

  // Prepares for as many entries as count_for_reserve gave for an earlier index.
  void (*reserve)(RowIndex& entries, size_t count);
  // Puts items that have codes, and are sorted by them, in the order that `merge` needs.
  void (*sort_ties)(const OpenIndex& open, std::span<BuildItem> items);
  void (*merge)(const OpenIndex& open, std::span<const BuildItem> items);
  // Adds items that have no codes yet, and may be in any order.
  void (*merge_unsorted)(const OpenIndex& open, ItemSpool& items, Uniqueness uniqueness);
  void (*finish_merging)(RowIndex& entries);

  // The next two are for saving the order of an index.

  size_t (*count_for_reserve)(RowIndex& entries);
  // Gives the sink, in the order of their codes, at least the entries that are not erased
  // meanwhile.
  void (*list_in_order)(const OpenIndex& open, OrderSink& sink);

  // The next three are for joins and scans in batches.

  // The support function that a lookup applies to a value: a comparison with the column, or a hash.
  Oid (*lookup_function)(Oid family, Oid column_type, Oid value_type);
  // Returns the next rows of a scan that keeps its direction, bypassing the executor, and sets
  // xs_recheck. Fewer rows than fit means that the scan has run out.
  size_t (*take_rows)(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows);
  // Erases the entries of dead rows from the places that the last take_rows has read.
  void (*erase_dead_taken)(IndexScanDesc scan);

  // For mmrel.verify: searches for each current row that belongs in the index, and counts the rows.
  // Returns nothing if a row is not found.
  std::optional<size_t> (*find_all_rows)(const OpenIndex& open);
};

extern const NativeMethod kTtree;
extern const NativeMethod kMmhash;
inline constexpr const NativeMethod* kNativeMethods[] = {&kTtree, &kMmhash};

// Null for any other index. A mask makes no difference.
const NativeMethod* native_method_of(Relation index);

// The index's native method, or else the native method that would replace its stock method on an
// mmrel table.
const NativeMethod* native_counterpart_of(Relation index);

// For features that only one of the methods has.
inline bool is_ttree(Relation index) { return native_method_of(index) == &kTtree; }
inline bool is_mmhash(Relation index) { return native_method_of(index) == &kMmhash; }

// Fills in the parts of an IndexAmRoutine that all native methods share, or that NativeMethod
// gives.
IndexAmRoutine native_routine(const NativeMethod& method);

}  // namespace mmrel
