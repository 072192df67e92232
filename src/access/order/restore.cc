#include "mmrel/access/order/restore.h"

#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/order/bulk_inserter.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/table/residency.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

// The memory that an entry takes in a tree or a hash table, with some to spare.
constexpr size_t kBytesPerMergedEntry = 32;

// A merge can be cancelled only between steps.
constexpr size_t kBlocksPerStep = 32;
// The most blocks that are merged without releasing the entries lock. It is also the largest order
// that try_to_finish_loading merges at once.
constexpr size_t kBlocksPerLockHold = 2048;
// How much try_to_finish_loading merges of a larger order, which is mostly the index loader's job.
constexpr size_t kBlocksPerStatement = 128;

void log_damaged_order(Relation index) {
  ereport(LOG,
          errmsg("the saved order of index \"%s\" is damaged or out of date",
                 RelationGetRelationName(index)),
          errdetail("The index is being built from its table."));
}

// Sets `rows_left` to the live rows that are yet to be merged. If an error interrupted a step, the
// merge starts over.
void resume_merge(const NativeMethod& method, TableIndex& shared) {
  assert(shared.merge_gate.is_held() && shared.is_partly_loaded);
  MergeState& merge = shared.merge;
  if (merge.is_inside_step) {
    shared.entries.erase_predating(shared.order.root.sequence);
    merge = {};
  }
  const RowSet saved = members_of(shared, Age::kSaved);
  if (merge.rows_left) return merge.rows_left->intersect(saved);
  method.reserve(shared.entries, std::min<size_t>(shared.order.root.chained_entries, saved.size()));
  merge.rows_left.emplace(saved, arena_memory());
}

// Merges the blocks before `end`. Returns false if the order is damaged.
bool merge_blocks(Relation index, TableIndex& shared, BulkInserter& inserter, size_t end) {
  assert(shared.merge_gate.is_held() && !shared.merge.is_inside_step);
  assert(end <= shared.order.root.block_count());
  MergeState& merge = shared.merge;
  OrderReader reader(TableFile::of(index), shared.order);
  while (merge.next_block < end && !reader.failed()) {
    CHECK_FOR_INTERRUPTS();
    HOLD_CANCEL_INTERRUPTS();
    merge.is_inside_step = true;
    for (const size_t stop = std::min(end, merge.next_block + kBlocksPerStep);
         merge.next_block < stop; merge.next_block++) {
      const std::span<const OrderEntry> entries = reader.block(merge.next_block);
      if (reader.failed()) break;
      inserter.add(entries, Sortedness::kInOrder);
    }
    inserter.flush(Sortedness::kInOrder);
    merge.is_inside_step = false;
    RESUME_CANCEL_INTERRUPTS();
    reach(TestPoint::kOrderMerging);
  }
  return !reader.failed();
}

// Merges up to `blocks` blocks, and returns whether the index now has all its entries.
bool merge_saved(Relation relation, Relation index, TableIndex& shared, size_t blocks) {
  assert(shared.is_merging);
  IndexInfo* info = BuildDummyIndexInfo(index);
  info->ii_Unique = false;
  const NativeMethod& method = *native_method_of(index);
  resume_merge(method, shared);
  MergeState& merge = shared.merge;
  BulkInserter inserter(relation, index, info, shared.entries, *merge.rows_left);
  const size_t all = shared.order.root.block_count();
  const bool is_intact =
      merge_blocks(index, shared, inserter, std::min(all, merge.next_block + blocks));
  if (is_intact && merge.next_block < all) return false;
  if (is_intact && merge.rows_left->size() == 0) {
    method.finish_merging(shared.entries);
    return true;
  }

  log_damaged_order(index);
  merge.is_inside_step = true;
  shared.entries.erase_predating(shared.order.root.sequence);
  RowSet rows = members_of(shared, Age::kSaved);
  BulkInserter(relation, index, info, shared.entries, rows).add_rest();
  shared.built_from = BuildSource::kRows;
  shared.save_schedule.is_saved = false;
  return true;
}

// The table must be in memory.
void merge_if_partly_loaded(Relation index, TableIndex& shared, size_t blocks) {
  assert(shared.merge_gate.is_held());
  if (!shared.is_partly_loaded) return;
  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  shared.table.indexes.merge_into(shared, [&] {
    as_owner_of(relation, [&] {
      if (!merge_saved(relation, index, shared, blocks)) return;
      shared.merge = {};
      shared.is_partly_loaded = false;
    });
  });
  table_close(relation, AccessShareLock);
}

}  // namespace

bool open_partly_loaded(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                        const SavedOrder& order) {
  assert(!shared.built && !shared.is_partly_loaded);
  assert(order.root.has_order());
  Table& table = shared.table;
  if (order.root.dictionary_size > 0) {
    const std::optional<Bytes> dictionary = OrderReader(TableFile::of(index), order).dictionary();
    if (!dictionary) {
      log_damaged_order(index);
      return false;
    }
    if (!shared.entries.dictionary().restore(*dictionary)) fail_out_of_memory(relation);
  }
  shared.order = order;

  Vector<RowId> changed(memory_in(CurrentMemoryContext));
  table.rows.for_each_partition([&](const Partition& partition) {
    if (partition.absent() && !partition.predates({}, order.root.sequence))
      changed.push_back({partition.id(), {}});
  });
  await_all_rows(table, {changed.data(), changed.size()});
  shared.patched_rows = add_first_members(relation, index, info, shared, Age::kLater);
  shared.built_from = BuildSource::kSavedOrder;
  shared.save_schedule.is_saved = order.head.version >= kFirstVersionWithPivotTrees;
  shared.save_schedule.turnover = table.backlog.turnover - shared.patched_rows;
  shared.save_schedule.last_try = seconds_now();
  shared.is_partly_loaded = true;
  return true;
}

// The members of a parallel query share the entries lock, so the merge gate is needed to keep them
// apart.
void finish_loading(Relation index, TableIndex& shared) {
  if (!shared.is_partly_loaded) return;
  Table& table = shared.table;
  const auto merge = [&] {
    shared.merge_gate.hold([&] { merge_if_partly_loaded(index, shared, kBlocksPerLockHold); });
  };
  run_or_leave_to_worker(index, table, [&] {
    load_all_partitions(table);
    while (shared.is_partly_loaded)
      with_entries_locked(index, table, [&] { with_slots_kept(table, merge); });
  });
}

bool is_ready_to_merge(const TableIndex& shared) {
  const size_t entries = shared.order.root.entries;
  const size_t merged = std::min(entries, racy_load(shared.merge.next_block) * kEntriesPerBlock);
  const size_t needed = (entries - merged) * kBytesPerMergedEntry;
  return shared.is_partly_loaded && shared.table.loading.partitions == 0 && !shared.is_merging &&
         (shared.table.account.may_swap() ||
          shared.table.account.tightest_limit(needed).share_used(needed) < 1);
}

bool try_to_finish_loading(Relation index, TableIndex& shared) {
  if (!is_ready_to_merge(shared)) return !shared.is_partly_loaded;
  const bool is_small = shared.order.root.block_count() <= kBlocksPerLockHold;
  const auto merge = [&] {
    shared.merge_gate.hold_if_free([&] {
      merge_if_partly_loaded(index, shared, is_small ? kBlocksPerLockHold : kBlocksPerStatement);
    });
  };
  try_with_entries_locked(index, [&] { with_slots_kept(shared.table, merge); });
  return !shared.is_partly_loaded;
}

}  // namespace mmrel
