#include "mmrel/pg/worker_launch.h"
#include "mmrel/table/eviction.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

// The deadlock detector does not see a wait for a worker, so the wait must end by itself.
constexpr int kMostWaitMilliseconds = 30000;

void reclaim_all(Relation relation, Table& table) {
  prune_all(relation, table);
  sweep(relation, table);
}

// The table's relation, or InvalidOid if the table has nothing to reclaim.
Oid relation_if_reclaimable(const FileKey& key) {
  Table* table = key.database == MyDatabaseId ? pin_table(key) : nullptr;
  if (table == nullptr) return InvalidOid;
  const bool is_reclaimable = table->open_state == OpenState::kRows &&
                              (table->rows.next_to_prune() || table->rows.dead_bytes() > 0 ||
                               table->sweep.phase != SweepPhase::kIdle);
  const Oid relation = is_reclaimable ? table->relation_oid : InvalidOid;
  unpin_table(*table);
  return relation;
}

// Skips a table that cannot be locked at once, or that this backend is reading or altering.
void reclaim_as_a_writer(const FileKey& key, Oid oid) {
  if (!ConditionalLockRelationOid(oid, RowExclusiveLock)) return;
  if (Relation relation = try_relation_open(oid, NoLock)) {
    Table* table = FileKey::of(relation) == key ? find_table(key) : nullptr;
    if (table != nullptr && table->open_state == OpenState::kRows && relation->rd_refcnt == 1 &&
        !CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, true)) {
      reclaim_all(relation, *table);
    }
    relation_close(relation, NoLock);
  }
  UnlockRelationOid(oid, RowExclusiveLock);
}

void reclaim_in_database() {
  for (std::optional<FileKey> key; (key = next_table(key));) {
    CHECK_FOR_INTERRUPTS();
    if (const Oid oid = relation_if_reclaimable(*key); OidIsValid(oid))
      reclaim_as_a_writer(*key, oid);
  }
}

// True if there is more to do.
bool squeeze_some_of(const FileKey& key) {
  Table* table = pin_table(key);
  if (table == nullptr) return false;
  const bool has_more = table->open_state == OpenState::kRows && table->rows.squeeze_some();
  unpin_table(*table);
  return has_more;
}

// The writer's own table would only have to grow again.
void squeeze_all_but(const Table& own) {
  for (std::optional<FileKey> key; (key = next_table(key));) {
    while (*key != own.key && squeeze_some_of(*key)) CHECK_FOR_INTERRUPTS();
  }
}

// The table's relation, or InvalidOid unless it is in another database and has leftovers.
Oid relation_if_left_elsewhere(const FileKey& key) {
  Table* table = key.database != MyDatabaseId ? pin_table(key) : nullptr;
  if (table == nullptr) return InvalidOid;
  const bool is_left = table->open_state == OpenState::kRows && has_leftovers(*table);
  const Oid relation = is_left ? table->relation_oid : InvalidOid;
  unpin_table(*table);
  return relation;
}

// Only a process that is connected to a table's database can sweep it.
void reclaim_in_other_databases() {
  const TimestampTz deadline =
      TimestampTzPlusMilliseconds(GetCurrentTimestamp(), kMostWaitMilliseconds);
  for (std::optional<FileKey> key; (key = next_table(key)) && GetCurrentTimestamp() < deadline;) {
    CHECK_FOR_INTERRUPTS();
    if (const Oid oid = relation_if_left_elsewhere(*key); OidIsValid(oid))
      await_worker("mmrel sweeper", "mmrel_run_urgent_sweeper", {key->database, oid}, deadline);
  }
}

}  // namespace

void MemoryRetry::reclaim_or_fail(Relation relation, Table& table) {
  assert(lock_order::may_take_heavyweight_lock());
  const int earlier = tries_++;
  if (earlier == 0) return reclaim_all(relation, table);
  if (earlier == 1 && !RecoveryInProgress()) return reclaim_in_database();
  if (earlier == 2 && !RecoveryInProgress()) return reclaim_in_other_databases();
  if (earlier == 3) return squeeze_all_but(table);
  if (earlier == 4) return await_replaced_values(table.account.arena());
  fail_out_of_memory(relation);
}

}  // namespace mmrel
