// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on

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

// Cannot allocate under a latch, so when its room is full it only counts the remaining entries.
class EntryLister final : public EntryFilter {
 public:
  EntryLister(const RowIndex& entries, std::span<HashEntry> room)
      : entries_(entries), room_(room) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    for (const KeyRef ref : refs) {
      if (count < room_.size()) room_[count] = {entries_.row_of(ref), ref};
      count++;
    }
    return 0;
  }

  size_t count = 0;

 private:
  const RowIndex& entries_;
  std::span<HashEntry> room_;
};

// The ambulkdelete callback. Only a concurrent build calls it, to learn which rows have an entry.
IndexBulkDeleteResult* report_rows(IndexVacuumInfo* info, IndexBulkDeleteResult* result,
                                   IndexBulkDeleteCallback report, void* state) {
  for (const HashEntry& entry : list_entries(entries_of(info->index))) {
    CHECK_FOR_INTERRUPTS();
    ItemPointerData tid = tid_of({entry.row});
    report(&tid, state);
  }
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

void sort_by_buckets(std::span<OrderEntry> listed) {
  boost::sort::pdqsort_branchless(listed.begin(), listed.end(), ByCodeAndRow());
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
    .sort_listed = sort_by_buckets,
    .lookup_function = hash_function_for,
    .take_rows = take_mmhash_rows,
    .erase_dead_taken = erase_dead_taken_from_mmhash,
    .find_all_rows = find_all_mmhash_rows,
};

std::span<HashEntry> list_entries(RowIndex& entries) {
  assert(!entries.is_tree());
  const Segment::Usage usage = entries.rows().usage();
  for (size_t room = usage.rows() + kMaxSlots;; room *= 2) {
    auto* listed = array_in<HashEntry>(CurrentMemoryContext, room);
    EntryLister lister(entries, {listed, room});
    entries.offer_all(lister);
    if (lister.count <= room) return {listed, lister.count};
    pfree(listed);
  }
}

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
