#include "mmrel/pg/worker_launch.h"

extern "C" {
#include "storage/latch.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"
}

namespace mmrel {

BackgroundWorker describe_worker(const char* name, const char* function) {
  BackgroundWorker worker = {};
  worker.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
  worker.bgw_start_time = BgWorkerStart_ConsistentState;
  worker.bgw_restart_time = BGW_NEVER_RESTART;
  strlcpy(worker.bgw_library_name, "mmrel", sizeof worker.bgw_library_name);
  strlcpy(worker.bgw_function_name, function, sizeof worker.bgw_function_name);
  strlcpy(worker.bgw_name, name, sizeof worker.bgw_name);
  strlcpy(worker.bgw_type, name, sizeof worker.bgw_type);
  return worker;
}

bool launch_worker(const char* name, const char* function, Relation relation) {
  BackgroundWorker worker = describe_worker(name, function);
  worker.bgw_main_arg = std::bit_cast<Datum>(WorkerJob{MyDatabaseId, RelationGetRelid(relation)});
  return RegisterDynamicBackgroundWorker(&worker, nullptr);
}

// The postmaster sets this process's latch when the worker ends.
void await_worker(const char* name, const char* function, WorkerJob job, TimestampTz deadline) {
  BackgroundWorker worker = describe_worker(name, function);
  worker.bgw_main_arg = std::bit_cast<Datum>(job);
  worker.bgw_notify_pid = MyProcPid;
  BackgroundWorkerHandle* handle = nullptr;
  if (!RegisterDynamicBackgroundWorker(&worker, &handle)) return;

  for (pid_t pid = 0; GetBackgroundWorkerPid(handle, &pid) != BGWH_STOPPED;) {
    const long left = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), deadline);
    if (left == 0) break;
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, left,
                    WAIT_EVENT_BGWORKER_SHUTDOWN);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
  }
  pfree(handle);
}

}  // namespace mmrel
