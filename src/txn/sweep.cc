#include "mmrel/pg/horizon.h"
#include "mmrel/pg/relations.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "storage/proc.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

// A sweep visits every index entry, so it waits until this share of the table is dead.
constexpr size_t kDeadShare = 8;
// Less would not pay for starting a worker.
constexpr size_t kLeastDeadForDisk = size_t{256} * 1024;
constexpr size_t kVersionsOfPage = 200;

// Shows that the table's sweep lock is held.
struct SweepLock {};

// A scan with an MVCC snapshot cannot see a slot's next row, but one with a dirty snapshot would
// take it for the row that the index named. Every scan's backend has an xmin.
bool is_unreachable(Relation relation, Xid retired_at) {
  if (is_behind_horizon(relation, retired_at)) return true;
  int others = 0;
  pfree(GetCurrentVirtualXIDs(retired_at, true, false, PROC_IN_VACUUM, &others));
  return others == 0;
}

// False if retired slots remain.
bool free_retired(Relation relation, Table& table, const SweepLock& /*lock*/) {
  const Xid retired_at = table.retired_at;
  if (!TransactionIdIsValid(retired_at)) return true;
  if (!is_unreachable(relation, retired_at)) return false;
  table.rows.advance_slots(SlotState::kRetired, SlotState::kFree);
  for (TableIndex* index = table.first_index(); index != nullptr; index = index->next) {
    index->entries.release_spares();
  }
  table.retired_at = InvalidTransactionId;
  return true;
}

// A build or a merge holds references to rows that are in no index yet.
bool has_unbuilt_index(Table& table) {
  bool found = false;
  table.for_each_index(
      [&](const TableIndex& index) { found = found || !index.built || index.is_merging; });
  return found;
}

// Takes the dead rows out of the native indexes. Those that die later wait for the next sweep.
bool condemn(Relation relation, Table& table, const SweepLock& lock) {
  // On a standby that is for the startup process.
  if (table.mirror != nullptr || !free_retired(relation, table, lock) || has_unbuilt_index(table))
    return false;
  table.rows.reset_dead_bytes();
  if (table.rows.advance_slots(SlotState::kDead, SlotState::kCondemned) == 0) return false;
  table.announce(News::kSwept);
  for (TableIndex* index = table.first_index(); index != nullptr; index = index->next) {
    index->entries.erase_dead();
  }
  return true;
}

void retire(Relation relation, Table& table, const SweepLock& lock) {
  count_reclaimed(relation, table,
                  table.rows.advance_slots(SlotState::kCondemned, SlotState::kRetired));
  table.retired_at = ReadNextTransactionId();
  free_retired(relation, table, lock);
}

void sweep_native(Relation relation, Table& table, const SweepLock& lock) {
  if (condemn(relation, table, lock)) retire(relation, table, lock);
}

template <typename Act>
void with_sweep_lock(Table& table, Act act) {
  LWLockAcquire(&table.sweep_lock, LW_EXCLUSIVE);
  act(SweepLock{});
  LWLockRelease(&table.sweep_lock);
}

template <typename Act>
void if_sweep_lock_is_free(Table& table, Act act) {
  if (!LWLockConditionalAcquire(&table.sweep_lock, LW_EXCLUSIVE)) return;
  act(SweepLock{});
  LWLockRelease(&table.sweep_lock);
}

}  // namespace

void sweep_if_worthwhile(Relation relation, Table& table) {
  if (TransactionIdIsValid(table.retired_at)) {
    if_sweep_lock_is_free(table,
                          [&](const SweepLock& lock) { free_retired(relation, table, lock); });
  }
  const size_t dead = table.rows.dead_bytes();
  const size_t least = std::max<size_t>(table.rows.open_count(), 2) * kFrameSize / kDeadShare;
  if (dead < least || TransactionIdIsValid(table.retired_at)) return;

  const DiskEntries entries = disk_entries_of(relation);
  if (entries == DiskEntries::kErasable && dead >= kLeastDeadForDisk) {
    if (table.awaits_sweeper.exchange(RelationGetRelid(relation)) == InvalidOid) wake_processor();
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
        indexes.tidy();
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
    table.announce(News::kSwept);
    table.rows.unseal_all();
    return;
  }
  prune_due(relation, table);
  sweep_if_worthwhile(relation, table);
}

// Heap reclaims nothing until a page is full, so its count follows small changes exactly.
void count_reclaimed(Relation relation, Table& table, size_t versions) {
  if (versions == 0 || (table.uncounted_reclaims += versions) < kVersionsOfPage) return;
  const size_t count = std::min<size_t>(table.uncounted_reclaims.exchange(0), INT_MAX);
  pgstat_update_heap_dead_tuples(relation, static_cast<int>(count));
}

}  // namespace mmrel
