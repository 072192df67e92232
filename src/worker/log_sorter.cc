// The worker that a writer starts to sort a table's log, when the recovery processor is behind.
// That may be busy, or held back by a snapshot in another database.
#include "mmrel/txn/writer.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {

extern "C" PGDLLEXPORT void mmrel_run_log_sorter(Datum argument) {
  WorkerScheduler::run(
      argument, [](Oid table) { with_table_if_unlocked(table, AccessShareLock, sort_backlog); });
}

}  // namespace mmrel
