#include "mmrel/worker/sweeper.h"

#include "mmrel/txn/reclaim.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {
namespace {

// A worker that writers have called pauses before it exits, because they ask again at once after a
// sweep that made no progress, for example during a long VACUUM.
constexpr long kPauseMicroseconds = 100000;

bool was_called_by_writers = true;

void sweep_if_unlocked(Oid oid) {
  with_table_if_unlocked(oid, ShareUpdateExclusiveLock, [](Relation relation, Table& table) {
    was_called_by_writers = !table.workers.has_leftovers.exchange(false);
    if (was_called_by_writers) {
      sweep_in_background(relation, table);
    } else {
      reclaim_leftovers(relation, table);
    }
    table.workers.awaits_sweeper = InvalidOid;
  });
}

// Another sweeper may have the lock, and is then doing the same work.
void sweep_once_unlocked(Oid oid) {
  constexpr int kMostNaps = 200;
  constexpr long kNapMicroseconds = 10000;
  for (int naps = 0; naps < kMostNaps && !ConditionalLockRelationOid(oid, ShareUpdateExclusiveLock);
       naps++) {
    CHECK_FOR_INTERRUPTS();
    pg_usleep(kNapMicroseconds);
  }
  with_table_if_unlocked(oid, ShareUpdateExclusiveLock, reclaim_leftovers);
}

}  // namespace

Oid claim_sweep(Table& table) { return table.workers.awaits_sweeper.exchange(InvalidOid); }

extern "C" PGDLLEXPORT void mmrel_run_sweeper(Datum argument) {
  WorkerScheduler::run(argument, sweep_if_unlocked);
  if (was_called_by_writers) pg_usleep(kPauseMicroseconds);
}

// For a writer in another database that has found memory full, and waits for this worker.
extern "C" PGDLLEXPORT void mmrel_run_urgent_sweeper(Datum argument) {
  WorkerScheduler::run(argument, sweep_once_unlocked);
}

}  // namespace mmrel
