// The recovery processor: one background worker for all databases, which runs the passes that are
// due and recovers absent partitions.
//
// It connects to no database and locks no relation, so it is in nobody's way. It finds tables in
// the registry and pins them, and whoever frees a table waits for the pin. While it works on a
// table it locks that table's database, against being dropped, moved or copied.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "postmaster/bgworker.h"
}

namespace mmrel {

void install_recovery_processor();

// Registers the tables of one database after another, each in a worker that lasts only that long,
// so that the processor comes to know of them.
class Survey {
 public:
  // Starts the next worker if the last has ended.
  void advance();

 private:
  bool started_ = false;
  List* databases_ = NIL;
  BackgroundWorkerHandle* worker_ = nullptr;
};

BackgroundWorker describe_worker(const char* name, const char* function);
// What a worker does first. InvalidOid connects it to the shared catalogs only.
void start_worker(Oid database);

// Runs `work` in a transaction with a snapshot. An error is logged, and makes the result false.
bool try_in_transaction(Work work);

}  // namespace mmrel
