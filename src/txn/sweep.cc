#include "mmrel/pg/horizon.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "storage/proc.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

// A sweep visits every index entry, so it waits until this share of the table is dead.
constexpr size_t kDeadShare = 8;

// A scan with an MVCC snapshot cannot see a slot's next row, but one with a dirty snapshot would
// take it for the row that the index named. Every scan's backend has an xmin.
bool is_unreachable(Relation relation, Xid retired_at) {
  if (is_behind_horizon(relation, retired_at)) return true;
  int others = 0;
  pfree(GetCurrentVirtualXIDs(retired_at, true, false, PROC_IN_VACUUM, &others));
  return others == 0;
}

// The caller holds the sweep lock. False if retired slots remain.
bool free_retired(Relation relation, Table& table) {
  const Xid retired_at = table.retired_at;
  if (!TransactionIdIsValid(retired_at)) return true;
  if (!is_unreachable(relation, retired_at)) return false;
  table.rows.advance_slots(SlotState::kRetired, SlotState::kFree);
  table.retired_at = InvalidTransactionId;
  return true;
}

// A build holds references to rows that are in no tree yet.
bool has_unbuilt_index(Table& table) {
  bool found = false;
  table.for_each_index([&](const TableIndex& index) { found = found || !index.built; });
  return found;
}

// The caller holds the sweep lock. Rows that die during the pass wait for the next one.
void sweep_locked(Relation relation, Table& table, size_t least_dead_bytes) {
  if (!free_retired(relation, table)) return;
  if (table.rows.dead_bytes() < least_dead_bytes || has_unbuilt_index(table)) return;

  table.rows.reset_dead_bytes();
  if (table.rows.advance_slots(SlotState::kDead, SlotState::kCondemned) == 0) return;
  for (TableIndex* index = table.first_index(); index != nullptr; index = index->next) {
    index->entries.erase_dead();
  }
  table.rows.advance_slots(SlotState::kCondemned, SlotState::kRetired);
  table.retired_at = ReadNextTransactionId();
  free_retired(relation, table);
}

}  // namespace

void sweep_if_worthwhile(Relation relation, Table& table) {
  const size_t least = std::max<size_t>(table.rows.open_count(), 2) * kFrameSize / kDeadShare;
  if (table.rows.dead_bytes() < least && !TransactionIdIsValid(table.retired_at)) return;
  if (!LWLockConditionalAcquire(&table.sweep_lock, LW_EXCLUSIVE)) return;
  sweep_locked(relation, table, least);
  LWLockRelease(&table.sweep_lock);
}

void sweep(Relation relation, Table& table) {
  LWLockAcquire(&table.sweep_lock, LW_EXCLUSIVE);
  sweep_locked(relation, table, 0);
  LWLockRelease(&table.sweep_lock);
}

}  // namespace mmrel
