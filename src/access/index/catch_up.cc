#include "mmrel/access/index/catch_up.h"

#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/index/key_maker.h"
#include "mmrel/pg/default_settings.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/shims/internals/locks.h"
#include "mmrel/txn/xact_status.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

// Marks `done` more of the replayed rows as indexed, and returns the next row that needs an entry.
std::optional<RowId> next_replayed(TableIndex& shared, size_t done) {
  std::optional<RowId> next;
  shared.table.sweep.lock.acquire();
  shared.replayed.indexed_count += done;
  if (shared.replayed.indexed_count < shared.replayed.rows.size()) {
    next = shared.replayed.rows[shared.replayed.indexed_count];
  } else {
    shared.replayed.rows.clear();
    shared.replayed.indexed_count = 0;
    shared.replayed.has_unindexed = false;
  }
  shared.table.sweep.lock.release();
  return next;
}

size_t count_replayed(TableIndex& shared) {
  shared.table.sweep.lock.acquire();
  const size_t count = shared.replayed.rows.size();
  shared.table.sweep.lock.release();
  return count;
}

// Aborted rows are undone first and so skipped, since computing their keys may be what aborted
// them.
void insert_replayed(Relation relation, Relation index, TableIndex& shared) {
  assert(shared.merge_gate.is_held() && shared.is_merging);
  IndexInfo* info = BuildDummyIndexInfo(index);
  RowKeys keys(relation, index, shared.entries);
  std::optional<RowId> row = next_replayed(shared, 0);
  // Rows that are replayed from now on are too new for the caller's snapshot.
  for (size_t left = count_replayed(shared); row && left > 0;
       row = next_replayed(shared, 1), left--) {
    CHECK_FOR_INTERRUPTS();
    settle(shared.table.rows.partition(row->partition), row->slot);
    if (!keys.make(relation, *row)) continue;
    ItemPointerData tid = tid_of({*row});
    index_insert(index, keys.maker().keys, keys.maker().nulls, &tid, relation, UNIQUE_CHECK_NO,
                 false, info);
  }
}

// After a promotion it is writers that sweep, and merge_into keeps them from doing so meanwhile.
void insert_unless_caught_up(Relation index, TableIndex& shared) {
  assert(shared.merge_gate.is_held());
  if (!shared.replayed.has_unindexed) return;
  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  const auto insert = [&] {
    as_owner_of(relation, [&] { insert_replayed(relation, index, shared); });
  };
  const bool evaluates = is_computed_without_key_set(index, shared.entries.stored());
  shared.table.indexes.merge_into(shared,
                                  [&] { evaluates ? with_default_settings(insert) : insert(); });
  table_close(relation, AccessShareLock);
}

}  // namespace

LOCKTAG slots_lock_tag(const Table& table) {
  return private_lock_tag(PrivateLock::kTableSlots, table.key.database, table.key.number);
}

void with_slots_kept(const Table& table, Work work) {
  assert(lock_order::may_take_heavyweight_lock());
  if (!RecoveryInProgress()) return work();
  const LOCKTAG tag = slots_lock_tag(table);
  LockAcquire(&tag, AccessShareLock, false, false);
  work();
  LockRelease(&tag, AccessShareLock, false);
}

void index_replayed_rows(Relation index, TableIndex& shared) {
  Table& table = shared.table;
  const auto insert = [&] {
    shared.merge_gate.hold([&] { insert_unless_caught_up(index, shared); });
  };
  run_or_leave_to_worker(index, table, [&] {
    with_entries_locked(index, table, [&] { with_slots_kept(table, insert); });
  });
}

}  // namespace mmrel
