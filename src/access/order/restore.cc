#include "mmrel/access/order/restore.h"

#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/feeder.h"
#include "mmrel/pg/relations.h"
#include "mmrel/replication/catch_up.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

// The memory that an entry takes in a tree or a hash table, with some to spare.
constexpr size_t kBytesOfEntry = 32;

// A step cannot be cancelled.
constexpr size_t kBlocksOfStep = 32;
// The most that are merged without letting go of the lock, and by a statement that could do
// without.
constexpr size_t kBlocksOfTurn = 2048;
// What such a statement merges of a larger order, which is mostly the index loader's job.
constexpr size_t kBlocksInPassing = 128;

// Leaves in `rows_left` the rows that are yet to be merged, and are still there.
void resume_merge(TableIndex& shared) {
  MergeState& merge = shared.merge;
  if (merge.is_inside_step) {
    shared.entries.erase_predating(shared.order.root.sequence);
    merge = {};
  }
  const RowSet saved = members_of(shared, Age::kSaved);
  if (merge.rows_left) return merge.rows_left->intersect(saved);
  if (!shared.entries.is_tree()) {
    grow_ahead(shared.entries.hash(),
               std::min<size_t>(shared.order.root.chained_entries, saved.size()));
  }
  merge.rows_left.emplace(saved, arena_memory());
}

// False if the order is damaged.
bool merge_blocks(Relation index, TableIndex& shared, Feeder& feeder, size_t end) {
  MergeState& merge = shared.merge;
  OrderReader reader(TableFile::of(index), shared.order);
  while (merge.next_block < end && !reader.failed()) {
    CHECK_FOR_INTERRUPTS();
    HOLD_CANCEL_INTERRUPTS();
    merge.is_inside_step = true;
    for (const size_t stop = std::min(end, merge.next_block + kBlocksOfStep);
         merge.next_block < stop; merge.next_block++) {
      const std::span<const OrderEntry> entries = reader.block(merge.next_block);
      if (reader.failed()) break;
      feeder.add(entries, Trust::kInOrder);
    }
    feeder.flush(Trust::kInOrder);
    merge.is_inside_step = false;
    RESUME_CANCEL_INTERRUPTS();
  }
  return !reader.failed();
}

// Returns whether the index has all its entries.
bool merge_saved(Relation relation, Relation index, TableIndex& shared, size_t blocks) {
  IndexInfo* info = BuildDummyIndexInfo(index);
  info->ii_Unique = false;
  resume_merge(shared);
  MergeState& merge = shared.merge;
  Feeder feeder(relation, index, info, shared.entries, *merge.rows_left);
  const size_t all = shared.order.root.block_count();
  const bool is_sound =
      merge_blocks(index, shared, feeder, std::min(all, merge.next_block + blocks));
  if (is_sound && merge.next_block < all) return false;
  if (is_sound && merge.rows_left->size() == 0) {
    if (shared.entries.is_tree()) shared.entries.tree().finish_appending();
    return true;
  }

  ereport(LOG,
          errmsg("the saved order of index \"%s\" is damaged or out of date",
                 RelationGetRelationName(index)),
          errdetail("The index is being built from its table."));
  merge.is_inside_step = true;
  shared.entries.erase_predating(shared.order.root.sequence);
  RowSet rows = members_of(shared, Age::kSaved);
  Feeder(relation, index, info, shared.entries, rows).add_rest();
  shared.provenance = Provenance::kRows;
  shared.upkeep.is_saved = false;
  return true;
}

// The caller holds the merge gate, and the table is in memory.
void merge_if_partial(Relation index, TableIndex& shared, size_t blocks) {
  if (!shared.partial) return;
  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  shared.table.merge_into(shared, [&] {
    as_owner_of(relation, [&] {
      if (!merge_saved(relation, index, shared, blocks)) return;
      shared.merge = {};
      shared.partial = false;
    });
  });
  table_close(relation, AccessShareLock);
}

}  // namespace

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
  shared.patched_rows = add_first_members(relation, index, info, shared, Age::kLater);
  shared.provenance = Provenance::kSavedOrder;
  shared.upkeep.is_saved = order.head.version == kFormatVersion;
  shared.upkeep.turnover = table.backlog.turnover - shared.patched_rows;
  shared.upkeep.last_try = seconds_now();
  shared.partial = true;
}

// The members of a parallel query share their locks, so it takes the gate to keep them apart.
void make_whole(Relation index, TableIndex& shared) {
  if (!shared.partial) return;
  Table& table = shared.table;
  const auto merge = [&] {
    shared.merge_gate.hold([&] { merge_if_partial(index, shared, kBlocksOfTurn); });
  };
  or_by_worker(index, table, [&] {
    table.recover_all();
    while (shared.partial) with_entries_locked(index, table, [&] { keeping_slots(table, merge); });
  });
}

bool is_ready_to_merge(const TableIndex& shared) {
  const size_t entries = shared.order.root.entries;
  const size_t merged = std::min(entries, racy_load(shared.merge.next_block) * kEntriesOfBlock);
  const size_t needed = (entries - merged) * kBytesOfEntry;
  return shared.partial && shared.table.demand.partitions == 0 && !shared.is_merging &&
         shared.table.account.tightest(needed).share_used(needed) < 1;
}

bool try_to_make_whole(Relation index, TableIndex& shared) {
  if (!is_ready_to_merge(shared)) return !shared.partial;
  const bool is_small = shared.order.root.block_count() <= kBlocksOfTurn;
  const auto merge = [&] {
    shared.merge_gate.hold_if_free(
        [&] { merge_if_partial(index, shared, is_small ? kBlocksOfTurn : kBlocksInPassing); });
  };
  if_entries_are_free(index, [&] { keeping_slots(shared.table, merge); });
  return !shared.partial;
}

}  // namespace mmrel
