#include "mmrel/access/table/method.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"
#include "mmrel/worker/processor.h"

extern "C" {
#include "access/relation.h"
#include "storage/proc.h"
}

namespace mmrel {
namespace {

// Writers ask again at once if a sweep gets nowhere, under a long VACUUM for instance.
constexpr long kMicrosecondsOfRest = 100000;

// The server cancels autovacuum for whoever waits for its lock, and ends it for DROP DATABASE.
void yield_like_autovacuum() {
  LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
  MyProc->statusFlags |= PROC_IS_AUTOVACUUM | PROC_IN_VACUUM;
  ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
  LWLockRelease(ProcArrayLock);
}

void sweep_if_unlocked(Oid oid) {
  if (!ConditionalLockRelationOid(oid, ShareUpdateExclusiveLock)) return;
  Relation relation = try_relation_open(oid, NoLock);
  if (relation == nullptr) return;
  Table* table = is_mmrel(relation) ? find_table(FileKey::of(relation)) : nullptr;
  if (table != nullptr && table->openness == Openness::kRows) {
    prune_due(relation, *table);
    sweep(relation, *table);
    table->awaits_sweeper = InvalidOid;
  }
  relation_close(relation, NoLock);
}

}  // namespace

// The tables take turns.
void Sweeper::advance() {
  if (worker_.is_running()) return;
  const std::optional<FileKey> last = std::exchange(last_, std::nullopt);
  for (const std::optional<FileKey>& start : {last, std::optional<FileKey>()}) {
    for (std::optional<FileKey> key = start; (key = next_table(key));) {
      Table* table = pin_table(*key);
      if (table == nullptr) continue;
      const Oid relation = table->awaits_sweeper.exchange(InvalidOid);
      unpin_table(*table);
      if (!OidIsValid(relation)) continue;
      worker_.start("mmrel sweeper", "mmrel_run_sweeper",
                    UInt64GetDatum(uint64{key->database} << 32 | relation));
      last_ = key;
      return;
    }
  }
}

extern "C" PGDLLEXPORT void mmrel_run_sweeper(Datum database_and_table) {
  const uint64 both = DatumGetUInt64(database_and_table);
  start_worker(static_cast<Oid>(both >> 32));
  try_in_transaction([&] {
    yield_like_autovacuum();
    sweep_if_unlocked(static_cast<Oid>(both));
  });
  pg_usleep(kMicrosecondsOfRest);
}

}  // namespace mmrel
