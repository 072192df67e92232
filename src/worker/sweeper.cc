#include "mmrel/worker/sweeper.h"

#include "mmrel/txn/reclaim.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {
namespace {

// The worker pauses before it exits, because writers ask again at once after a sweep that made no
// progress, for example during a long VACUUM.
constexpr long kPauseMicroseconds = 100000;

void sweep_if_unlocked(Oid oid) {
  with_table_if_unlocked(oid, ShareUpdateExclusiveLock, [](Relation relation, Table& table) {
    sweep_in_background(relation, table);
    table.workers.awaits_sweeper = InvalidOid;
  });
}

}  // namespace

Oid claim_sweep(Table& table) { return table.workers.awaits_sweeper.exchange(InvalidOid); }

extern "C" PGDLLEXPORT void mmrel_run_sweeper(Datum argument) {
  WorkerScheduler::run(argument, sweep_if_unlocked);
  pg_usleep(kPauseMicroseconds);
}

}  // namespace mmrel
