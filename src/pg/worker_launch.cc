#include "mmrel/pg/worker_launch.h"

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

}  // namespace mmrel
