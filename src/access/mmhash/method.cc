#include "mmrel/access/mmhash/method.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/costs.h"
#include "mmrel/access/index/native.h"
#include "mmrel/pg/version_callbacks.h"

extern "C" {
#include "access/hash.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// The ambulkdelete callback. Only a concurrent build calls it, to learn which rows have an entry.
IndexBulkDeleteResult* report_rows(IndexVacuumInfo* info, IndexBulkDeleteResult* result,
                                   IndexBulkDeleteCallback report, void* state) {
  for_each_hashed_row(entries_of(info->index), [&](RowId row) {
    ItemPointerData tid = tid_of({row});
    report(&tid, state);
  });
  return result;
}

// A hash index's own descriptor has only the hash codes of its columns.
TupleDesc describe_hashed_key(Relation relation, Relation index) {
  const int count = IndexRelationGetNumberOfKeyAttributes(index);
  TupleDesc descriptor = CreateTemplateTupleDesc(count);
  const List* expressions = RelationGetIndexExpressions(index);
  for (int key = 0, expression = 0; key < count; key++) {
    const AttrNumber number = index->rd_index->indkey.values[key];
    const Oid type = number > 0 ? TupleDescAttr(RelationGetDescr(relation), number - 1)->atttypid
                                : exprType(static_cast<Node*>(list_nth(expressions, expression++)));
    TupleDescInitEntry(descriptor, static_cast<AttrNumber>(key + 1), nullptr, type, -1, 0);
  }
  return descriptor;
}

Oid hash_function_for(Oid family, Oid /*column_type*/, Oid value_type) {
  return get_opfamily_proc(family, value_type, value_type, HASHSTANDARD_PROC);
}

}  // namespace

// Entries can be added in any order.
constinit const NativeMethod kMmhash = {
    .name = "mmhash",
    .stock = HASH_AM_OID,
    .structure = Structure::kHash,
    .bytes_per_entry = 27,  // a bucket of 128 bytes has about five
    .equality = HTEqualStrategyNumber,
    .is_lookup_lossy = true,
    .insert = insert_into_mmhash,
    .estimate_cost = estimate_mmhash_cost,
    .key_descriptor = describe_hashed_key,
    .fill = fill_mmhash,
    .reserve = reserve_buckets,
    .sort_ties = [](const OpenIndex& /*open*/, std::span<BuildItem> /*items*/) {},
    .merge = merge_into_mmhash,
    .merge_unsorted = hash_and_merge,
    .finish_merging = [](RowIndex& /*entries*/) {},
    .count_for_reserve = [](RowIndex& entries) { return entries.hash().chained_entries(); },
    .list_in_order = [](const OpenIndex& open,
                        OrderSink& sink) { list_mmhash(open.entries, sink); },
    .lookup_function = hash_function_for,
    .take_rows = take_mmhash_rows,
    .erase_dead_taken = erase_dead_taken_from_mmhash,
    .find_all_rows = find_all_mmhash_rows,
};

MMREL_FUNCTION(mmrel_mmhash_handler) {
  IndexAmRoutine& routine = *make_in<IndexAmRoutine>(CurrentMemoryContext, native_routine(kMmhash));
  routine.amstrategies = HTMaxStrategyNumber;
  routine.amsupport = HASHNProcs;
  routine.amoptsprocnum = HASHOPTIONS_PROC;
  routine.amkeytype = INT4OID;
  declare_hash_strategies(routine);
  routine.amoptions = hashoptions;
  routine.amvalidate = hashvalidate;

  routine.ambulkdelete = report_rows;

  add_mmhash_scan_callbacks(routine);
  return PointerGetDatum(&routine);
}

}  // namespace mmrel
