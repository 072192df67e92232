// What all of mmrel's background workers share: being started, connecting, and running
// transactions.
#pragma once

#include "mmrel/pg/versions.h"
#include "mmrel/pg/worker_launch.h"

namespace mmrel {

// A worker for one job inside a database. It wakes the recovery processor when it ends.
class DynamicWorker {
 public:
  bool is_running();
  // May be called only after is_running has returned false. Returns false if the server has no room
  // for another worker.
  bool start(const char* name, const char* function, Datum argument);

 private:
  BackgroundWorkerHandle* handle_ = nullptr;
};

// A worker's first call. With InvalidOid the worker connects to the shared catalogs only.
void initialize_worker(Oid database);

// Runs `work` in a new transaction with a snapshot. An error is logged, and makes the result false.
bool try_in_transaction(Work work);

}  // namespace mmrel
