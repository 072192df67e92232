#include "mmrel/access/order/restore.h"

#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/feeder.h"
#include "mmrel/pg/relations.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

// The memory that an entry takes in a tree or a hash table, with some to spare.
constexpr size_t kBytesOfEntry = 32;

// Whether a row was there when the order was saved.
enum class Age : uint8_t { kSaved, kLater };

RowSet live_rows(const Segment& rows, const SavedOrder& order, Age age) {
  return RowSet(rows, bulk_memory_in(CurrentMemoryContext), [&](const PartitionGuard& guard) {
    const SlotSet live = guard.partition().live_slots(guard);
    const SlotSet saved = live.without(guard.partition().slots_since(guard, order.root.sequence));
    return age == Age::kSaved ? saved : live.without(saved);
  });
}

// Takes out what an earlier try has merged, and returns all the rows that are then left to merge.
RowSet start_over(TableIndex& shared) {
  if (std::exchange(shared.has_merged_some, true)) {
    shared.entries.erase_predating(shared.order.root.sequence);
  }
  return live_rows(shared.table.rows, shared.order, Age::kSaved);
}

// False if the order is damaged, or lacks a row.
bool merge_saved(Relation relation, Relation index, IndexInfo* info, TableIndex& shared) {
  RowSet rows = start_over(shared);
  Feeder feeder(relation, index, info, shared.entries, rows);
  if (!shared.entries.is_tree()) {
    grow_ahead(shared.entries.hash(),
               std::min<size_t>(shared.order.root.chained_entries, rows.size()));
  }
  OrderReader reader(TableFile::of(index), shared.order);
  for (size_t block = 0; block < shared.order.root.block_count(); block++) {
    const std::span<const OrderEntry> entries = reader.block(block);
    if (reader.failed()) break;
    feeder.add(entries, Trust::kInOrder);
  }
  feeder.flush(Trust::kInOrder);
  return !reader.failed() && (rows.size() == 0 || info->ii_Predicate != NIL);
}

void merge_rest(Relation relation, Relation index, TableIndex& shared) {
  IndexInfo* info = BuildIndexInfo(index);
  info->ii_Unique = false;
  if (merge_saved(relation, index, info, shared)) {
    if (shared.entries.is_tree()) shared.entries.tree().finish_appending();
  } else {
    ereport(LOG,
            errmsg("the saved order of index \"%s\" is damaged or out of date",
                   RelationGetRelationName(index)),
            errdetail("The index is being built from its table."));
    RowSet rows = start_over(shared);
    Feeder(relation, index, info, shared.entries, rows).add_rest();
    shared.provenance = Provenance::kRows;
    shared.upkeep.is_saved = false;
  }
}

// The caller holds the merge gate.
void merge_if_partial(Relation index, TableIndex& shared) {
  if (!shared.partial) return;
  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  shared.table.recover_all();
  shared.table.merge_into(shared, [&] {
    as_owner_of(relation, [&] { merge_rest(relation, index, shared); });
    shared.partial = false;
  });
  table_close(relation, AccessShareLock);
}

}  // namespace

// Aborted versions go first, since the index may have been dropped while they were made.
void open_partial(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                  const SavedOrder& order) {
  Table& table = shared.table;
  shared.order = order;
  if (order.root.has_pivot != 0)
    shared.entries.pivot().choose({order.root.pivot, order.root.pivot_size});

  Vector<RowId> changed(memory_in(CurrentMemoryContext));
  table.rows.for_each_partition([&](const Partition& partition) {
    if (partition.absent() && !partition.predates({}, order.root.sequence))
      changed.push_back({partition.id(), {}});
  });
  table.await_all({changed.data(), changed.size()});
  prune_all(relation, table);
  RowSet rows = live_rows(table.rows, order, Age::kLater);
  shared.patched_rows = rows.size();
  Feeder(relation, index, info, shared.entries, rows).add_rest();

  shared.provenance = Provenance::kSavedOrder;
  shared.upkeep.is_saved = true;
  shared.upkeep.turnover = table.backlog.turnover - shared.patched_rows;
  shared.upkeep.last_try = seconds_now();
  shared.partial = true;
}

// The members of a parallel query share their locks, so it takes the gate to keep them apart.
void make_whole(Relation index, TableIndex& shared) {
  if (!shared.partial) return;
  lock_entries(index);
  shared.merge_gate.hold([&] { merge_if_partial(index, shared); });
  unlock_entries(index);
}

bool try_to_make_whole(Relation index, TableIndex& shared) {
  const size_t needed = shared.order.root.entries * kBytesOfEntry;
  if (shared.partial && shared.table.demand.partitions == 0 && !shared.is_merging &&
      shared.table.account.tightest(needed).share_used(needed) < 1 && try_to_lock_entries(index)) {
    shared.merge_gate.hold_if_free([&] { merge_if_partial(index, shared); });
    unlock_entries(index);
  }
  return !shared.partial;
}

}  // namespace mmrel
