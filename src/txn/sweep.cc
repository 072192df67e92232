#include "mmrel/pg/horizon.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "storage/proc.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

// A sweep visits every index entry, so it waits until this share of the table is dead.
constexpr size_t kDeadShare = 8;
// With on-disk indexes, fewer dead bytes than this are not worth starting a worker.
constexpr size_t kMinDeadForDisk = size_t{256} * 1024;
// About as many row versions as a heap page holds.
constexpr size_t kVersionsPerPage = 200;

// A token for the functions that need the table's sweep lock.
struct SweepLock {};

// Whether no scan is left that began before the slots were retired. A scan with an MVCC snapshot
// cannot see the next row in a reused slot, but one with a dirty snapshot would mistake it for the
// row that the index named. Every scan's backend has an xmin.
bool is_unreachable(Relation relation, Xid retired_at) {
  if (is_behind_horizon(relation, retired_at)) return true;
  int others = 0;
  pfree(GetCurrentVirtualXIDs(retired_at, true, false, PROC_IN_VACUUM, &others));
  return others == 0;
}

// False if retired slots remain.
bool free_retired(Relation relation, Table& table, const SweepLock& /*lock*/) {
  assert(table.sweep.lock.is_held());
  const Xid retired_at = table.sweep.retired_at;
  if (!TransactionIdIsValid(retired_at)) return true;
  if (!is_unreachable(relation, retired_at)) return false;
  table.rows.advance_slots(SlotState::kRetired, SlotState::kFree);
  for (TableIndex* index = table.indexes.first(); index != nullptr; index = index->next) {
    index->entries.release_spares();
  }
  table.sweep.retired_at = InvalidTransactionId;
  return true;
}

// A build or a merge holds references to rows that are in no index yet.
bool has_unbuilt_index(Table& table) {
  bool found = false;
  table.indexes.for_each(
      [&](const TableIndex& index) { found = found || !index.built || index.is_merging; });
  return found;
}

// Takes the dead rows out of the native indexes. Rows that die later wait for the next sweep.
bool condemn(Relation relation, Table& table, const SweepLock& lock) {
  // On a standby, only the startup process sweeps.
  if (table.mirror != nullptr || !free_retired(relation, table, lock) || has_unbuilt_index(table))
    return false;
  table.rows.reset_dead_bytes();
  if (table.rows.advance_slots(SlotState::kDead, SlotState::kCondemned) == 0) return false;
  table.standbys.announce(NoticeKind::kSwept);
  for (TableIndex* index = table.indexes.first(); index != nullptr; index = index->next) {
    index->entries.erase_dead();
  }
  reach(TestPoint::kRowsCondemned);
  return true;
}

void retire(Relation relation, Table& table, const SweepLock& lock) {
  assert(table.sweep.lock.is_held());
  count_reclaimed(relation, table,
                  table.rows.advance_slots(SlotState::kCondemned, SlotState::kRetired));
  table.sweep.retired_at = ReadNextTransactionId();
  free_retired(relation, table, lock);
}

void sweep_native(Relation relation, Table& table, const SweepLock& lock) {
  if (condemn(relation, table, lock)) retire(relation, table, lock);
}

template <typename Act>
void with_sweep_lock(Table& table, Act act) {
  table.sweep.lock.acquire();
  act(SweepLock{});
  table.sweep.lock.release();
}

template <typename Act>
void if_sweep_lock_is_free(Table& table, Act act) {
  if (!table.sweep.lock.try_acquire()) return;
  act(SweepLock{});
  table.sweep.lock.release();
}

}  // namespace

void sweep_if_worthwhile(Relation relation, Table& table) {
  if (TransactionIdIsValid(table.sweep.retired_at)) {
    if_sweep_lock_is_free(table,
                          [&](const SweepLock& lock) { free_retired(relation, table, lock); });
  }
  const size_t dead = table.rows.dead_bytes();
  const size_t least = std::max<size_t>(table.rows.open_count(), 2) * kFrameSize / kDeadShare;
  if (dead < least || TransactionIdIsValid(table.sweep.retired_at)) return;

  const DiskEntries entries = disk_entries_of(relation);
  if (entries == DiskEntries::kErasable && dead >= kMinDeadForDisk) {
    if (table.workers.awaits_sweeper.exchange(RelationGetRelid(relation)) == InvalidOid)
      wake_processor();
  } else if (entries == DiskEntries::kNone) {
    if_sweep_lock_is_free(table, [&](const SweepLock& lock) {
      if (table.rows.dead_bytes() >= least) sweep_native(relation, table, lock);
    });
  }
}

// The table's lock keeps out other passes over its on-disk indexes, and their concurrent builds.
void sweep(Relation relation, Table& table) {
  const DiskEntries entries = disk_entries_of(relation);
  if (entries == DiskEntries::kNone) {
    with_sweep_lock(table, [&](const SweepLock& lock) { sweep_native(relation, table, lock); });
  } else if (entries == DiskEntries::kErasable &&
             ConditionalLockRelation(relation, ShareUpdateExclusiveLock)) {
    in_new_context("mmrel sweep", [&] {
      as_owner_of(relation, [&] {
        DiskIndexes indexes(relation, GetAccessStrategy(BAS_VACUUM));
        sweep(relation, table, indexes);
        indexes.recycle_pages();
        indexes.close();
      });
    });
    UnlockRelation(relation, ShareUpdateExclusiveLock);
  }
}

void sweep(Relation relation, Table& table, DiskIndexes& indexes) {
  const size_t dead = table.rows.dead_bytes();
  bool condemned = false;
  with_sweep_lock(table,
                  [&](const SweepLock& lock) { condemned = condemn(relation, table, lock); });
  if (!condemned) return;
  on_failure([&] { indexes.erase_condemned(table.rows); },
             [&] {
               table.rows.advance_slots(SlotState::kCondemned, SlotState::kDead);
               table.rows.add_dead_bytes(dead);
             });
  with_sweep_lock(table, [&](const SweepLock& lock) { retire(relation, table, lock); });
}

void make_room(Relation relation, Table& table) {
  if (table.rows.has_sealed() && disk_entries_of(relation) == DiskEntries::kNone) {
    table.standbys.announce(NoticeKind::kSwept);
    table.rows.unseal_all();
    return;
  }
  prune_due(relation, table);
  sweep_if_worthwhile(relation, table);
}

// Reports a page's worth of versions at a time. Heap reclaims nothing until a page is full, so its
// n_dead_tup is exact after small changes, and this gives the same.
void count_reclaimed(Relation relation, Table& table, size_t versions) {
  if (versions == 0 || (table.sweep.uncounted_reclaims += versions) < kVersionsPerPage) return;
  const size_t count = std::min<size_t>(table.sweep.uncounted_reclaims.exchange(0), INT_MAX);
  pgstat_update_heap_dead_tuples(relation, static_cast<int>(count));
}

}  // namespace mmrel
