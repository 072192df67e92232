#include "mmrel/access/ttree/method.h"

#include "mmrel/access/index/costs.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/ttree/sorted_items.h"
#include "mmrel/pg/version_callbacks.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

namespace {

void sort_and_merge(const OpenIndex& open, ItemSpool& items, Uniqueness uniqueness) {
  SortedItems sorted(open, items, ItemCodes::kMissing, uniqueness);
  for (size_t done = 0; done < items.size();) {
    report_progress(Activity::kAddingEntries, done, items.size());
    const std::span<const BuildItem> next = sorted.next();
    in_new_context("mmrel merge", [&] { merge_into_ttree(open, next); });
    done += next.size();
  }
}

void sort_equal_prefixes(const OpenIndex& open, std::span<BuildItem> items) {
  in_new_context("mmrel ties", [&] { BuildSorter(open, Uniqueness::kTrusted).sort(items); });
}

Oid order_function_for(Oid family, Oid column_type, Oid value_type) {
  return get_opfamily_proc(family, column_type, value_type, BTORDER_PROC);
}

}  // namespace

// A tree grows a node at a time, and lists its entries in order.
constinit const NativeMethod kTtree = {
    .name = "ttree",
    .stock = BTREE_AM_OID,
    .structure = Structure::kTree,
    .bytes_per_entry = 17.8,  // in full nodes
    .equality = BTEqualStrategyNumber,
    .is_lookup_lossy = false,
    .insert = insert_into_ttree,
    .estimate_cost = estimate_ttree_cost,
    .key_descriptor = [](Relation /*table*/, Relation index) { return RelationGetDescr(index); },
    .fill = fill_ttree,
    .reserve = [](RowIndex& /*entries*/, size_t /*count*/) {},
    .sort_ties = sort_equal_prefixes,
    .merge = merge_into_ttree,
    .merge_unsorted = sort_and_merge,
    .finish_merging = [](RowIndex& entries) { entries.tree().finish_appending(); },
    .count_for_reserve = [](RowIndex& /*entries*/) { return size_t{0}; },
    .list_in_order = list_ttree,
    .lookup_function = order_function_for,
    .take_rows = take_ttree_rows,
    .erase_dead_taken = erase_dead_taken_from_ttree,
    .find_all_rows = find_all_ttree_rows,
};

MMREL_FUNCTION(mmrel_ttree_handler) {
  IndexAmRoutine& routine = *make_in<IndexAmRoutine>(CurrentMemoryContext, native_routine(kTtree));
  routine.amstrategies = BTMaxStrategyNumber;
  routine.amsupport = BTNProcs;
  routine.amoptsprocnum = BTOPTIONS_PROC;
  routine.amcanorder = routine.amoptionalkey = routine.amsearchnulls = true;
  routine.amclusterable = routine.amcaninclude = true;
  declare_btree_strategies(routine);
  routine.amoptions = btoptions;
  routine.amvalidate = btvalidate;

  // Only a concurrent build calls this, to learn which rows have an entry. No row is reported, so
  // the build inserts them all, and inserting an existing entry does nothing.
  routine.ambulkdelete = [](IndexVacuumInfo* /*info*/, IndexBulkDeleteResult* result,
                            auto... /*callback*/) { return result; };

  add_ttree_scan_callbacks(routine);
  return PointerGetDatum(&routine);
}

}  // namespace mmrel
