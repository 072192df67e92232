// The recovery processor: one background worker for all databases, which runs the passes that are
// due and recovers absent partitions.
//
// It connects to no database and locks no relation, so it is in nobody's way. It finds tables in
// the registry and pins them, and whoever frees a table waits for the pin. While it works on a
// table it locks that table's database, against being dropped, moved or copied.
#pragma once

#include "mmrel/txn/table.h"

extern "C" {
#include "postmaster/bgworker.h"
}

namespace mmrel {

void install_recovery_processor();

// A worker for one job inside a database. It wakes the processor when it ends.
class Errand {
 public:
  bool is_running();
  // False if the server has no room for another worker.
  bool start(const char* name, const char* function, Datum argument);

 private:
  BackgroundWorkerHandle* handle_ = nullptr;
};

// Registers the tables of one database after another, so that the processor comes to know of them.
class Survey {
 public:
  // Starts the next worker if the last has ended.
  void advance();

 private:
  bool started_ = false;
  List* databases_ = NIL;
  Errand worker_;
};

// Sweeps the tables with on-disk indexes whose writers have asked for it, one at a time.
class Sweeper {
 public:
  void advance();

 private:
  std::optional<FileKey> last_;
  Errand worker_;
};

// What a worker does first. InvalidOid connects it to the shared catalogs only.
void start_worker(Oid database);

// Runs `work` in a transaction with a snapshot. An error is logged, and makes the result false.
bool try_in_transaction(Work work);

}  // namespace mmrel
