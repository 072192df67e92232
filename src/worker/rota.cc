#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/txn/registry.h"
#include "mmrel/worker/processor.h"

extern "C" {
#include "access/relation.h"
#include "catalog/index.h"
#include "storage/proc.h"
}

namespace mmrel {
namespace {

// The server cancels autovacuum for whoever waits for its lock, and ends it for DROP DATABASE.
void yield_like_autovacuum() {
  LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
  MyProc->statusFlags |= PROC_IS_AUTOVACUUM | PROC_IN_VACUUM;
  ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
  LWLockRelease(ProcArrayLock);
}

}  // namespace

// The tables take turns.
void Rota::advance() {
  if (worker_.is_running()) return;
  const std::optional<FileKey> last = std::exchange(last_, std::nullopt);
  for (const std::optional<FileKey>& start : {last, std::optional<FileKey>()}) {
    for (std::optional<FileKey> key = start; (key = next_table(key));) {
      Table* table = pin_table(*key);
      if (table == nullptr) continue;
      const Oid relation = claim_(*table);
      unpin_table(*table);
      if (!OidIsValid(relation)) continue;
      worker_.start(name_, function_, UInt64GetDatum(uint64{key->database} << 32 | relation));
      last_ = key;
      return;
    }
  }
}

void Rota::run(Datum argument, void (*work)(Oid)) {
  const uint64 both = DatumGetUInt64(argument);
  start_worker(static_cast<Oid>(both >> 32));
  try_in_transaction([&] {
    yield_like_autovacuum();
    work(static_cast<Oid>(both));
  });
}

void with_index_if_unlocked(Oid index, void (*work)(Relation, Relation)) {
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
