#include "mmrel/worker/scheduler.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/shims/internals/processes.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/relation.h"
#include "catalog/index.h"
#include "storage/proc.h"
}

namespace mmrel {

// Round robin: the search starts after the table that was served last.
void WorkerScheduler::advance() {
  if (worker_.is_running()) return;
  const std::optional<FileKey> last = std::exchange(last_, std::nullopt);
  for (const std::optional<FileKey>& start : {last, std::optional<FileKey>()}) {
    for (std::optional<FileKey> key = start; (key = next_table(key));) {
      Table* table = pin_table(*key);
      if (table == nullptr) continue;
      const Oid relation = claim_(*table);
      unpin_table(*table);
      if (!OidIsValid(relation)) continue;
      worker_.start(name_, function_, std::bit_cast<Datum>(WorkerJob{key->database, relation}));
      last_ = key;
      return;
    }
  }
}

void WorkerScheduler::run(Datum argument, void (*work)(Oid)) {
  const auto job = std::bit_cast<WorkerJob>(argument);
  assert(OidIsValid(job.relation));
  connect_like_vacuum();
  initialize_worker(job.database);
  yield_like_autovacuum();
  try_in_transaction([&] { work(job.relation); });
}

void with_table_if_unlocked(Oid oid, LOCKMODE mode, void (*work)(Relation, Table&)) {
  assert(IsTransactionState());
  if (!ConditionalLockRelationOid(oid, mode)) return;
  Relation relation = try_relation_open(oid, NoLock);
  if (relation == nullptr) return;
  Table* table = is_mmrel(relation) ? find_table(FileKey::of(relation)) : nullptr;
  if (table != nullptr && table->open_state == OpenState::kRows) work(relation, *table);
  relation_close(relation, NoLock);
}

void with_index_if_unlocked(Oid index, void (*work)(Relation, Relation)) {
  assert(IsTransactionState());
  const Oid table = IndexGetRelation(index, true);
  if (!OidIsValid(table) || !ConditionalLockRelationOid(table, AccessShareLock) ||
      !ConditionalLockRelationOid(index, AccessShareLock)) {
    return;
  }
  Relation opened = try_relation_open(index, NoLock);
  if (opened == nullptr) return;
  Relation relation = relation_open(table, NoLock);
  if (is_mmrel(relation) && native_method_of(opened) != nullptr) work(relation, opened);
  relation_close(relation, NoLock);
  relation_close(opened, NoLock);
}

}  // namespace mmrel
