#include "mmrel/worker/sweeper.h"

#include "mmrel/access/table/method.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/worker/scheduler.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

// The worker pauses before it exits, because writers ask again at once after a sweep that made no
// progress, for example during a long VACUUM.
constexpr long kPauseMicroseconds = 100000;

void sweep_if_unlocked(Oid oid) {
  if (!ConditionalLockRelationOid(oid, ShareUpdateExclusiveLock)) return;
  Relation relation = try_relation_open(oid, NoLock);
  if (relation == nullptr) return;
  Table* table = is_mmrel(relation) ? find_table(FileKey::of(relation)) : nullptr;
  if (table != nullptr && table->open_state == OpenState::kRows) {
    sweep_in_background(relation, *table);
    table->workers.awaits_sweeper = InvalidOid;
  }
  relation_close(relation, NoLock);
}

}  // namespace

Oid claim_sweep(Table& table) { return table.workers.awaits_sweeper.exchange(InvalidOid); }

extern "C" PGDLLEXPORT void mmrel_run_sweeper(Datum argument) {
  WorkerScheduler::run(argument, sweep_if_unlocked);
  pg_usleep(kPauseMicroseconds);
}

}  // namespace mmrel
