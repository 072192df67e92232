#include "mmrel/replication/catch_up.h"

#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/index/key_maker.h"
#include "mmrel/pg/default_settings.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/txn/fates.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

// Takes the `done` rows that have got their entries off the list, and returns the next.
std::optional<RowId> next_replayed(TableIndex& shared, size_t done) {
  std::optional<RowId> next;
  LWLockAcquire(&shared.table.sweep_lock, LW_EXCLUSIVE);
  shared.indexed_count += done;
  if (shared.indexed_count < shared.replayed_rows.size()) {
    next = shared.replayed_rows[shared.indexed_count];
  } else {
    shared.replayed_rows.clear();
    shared.indexed_count = 0;
    shared.lags = false;
  }
  LWLockRelease(&shared.table.sweep_lock);
  return next;
}

// The keys of an aborted row may be what made it fail.
void insert_replayed(Relation relation, Relation index, TableIndex& shared) {
  IndexInfo* info = BuildDummyIndexInfo(index);
  RowKeys keys(relation, index, shared.entries);
  std::optional<RowId> row = next_replayed(shared, 0);
  // Later ones are too new for the caller.
  for (size_t left = shared.replayed_rows.size(); row && left > 0;
       row = next_replayed(shared, 1), left--) {
    CHECK_FOR_INTERRUPTS();
    settle(shared.table.rows.partition(row->partition), row->slot);
    if (!keys.make(relation, *row)) continue;
    ItemPointerData tid = tid_of({*row});
    index_insert(index, keys.made().keys, keys.made().nulls, &tid, relation, UNIQUE_CHECK_NO, false,
                 info);
  }
}

// After a promotion, writers sweep.
void insert_unless_rivalled(Relation index, TableIndex& shared) {
  if (!shared.lags) return;
  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  const auto insert = [&] {
    as_owner_of(relation, [&] { insert_replayed(relation, index, shared); });
  };
  const bool evaluates = shared.entries.stored() == nullptr && is_computed(index);
  shared.table.merge_into(shared, [&] { evaluates ? with_default_settings(insert) : insert(); });
  table_close(relation, AccessShareLock);
}

}  // namespace

LOCKTAG tag_of_slots(const Table& table) {
  LOCKTAG tag;
  SET_LOCKTAG_TUPLE(tag, table.key.database, table.key.number, InvalidBlockNumber, 1);
  return tag;
}

void keeping_slots(const Table& table, Work work) {
  if (!RecoveryInProgress()) return work();
  const LOCKTAG tag = tag_of_slots(table);
  LockAcquire(&tag, AccessShareLock, false, false);
  work();
  LockRelease(&tag, AccessShareLock, false);
}

void index_replayed_rows(Relation index, TableIndex& shared) {
  Table& table = shared.table;
  const auto insert = [&] {
    shared.merge_gate.hold([&] { insert_unless_rivalled(index, shared); });
  };
  or_by_worker(index, table,
               [&] { with_entries_locked(index, table, [&] { keeping_slots(table, insert); }); });
}

}  // namespace mmrel
