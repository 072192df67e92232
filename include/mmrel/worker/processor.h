// The recovery processor: one background worker for all databases, which runs the passes that are
// due and recovers absent partitions. On a standby it only loads what statements have opened.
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

// Runs an errand for one table after another. claim(table) gives the relation that is in need of
// it, if any.
class Rota {
 public:
  Rota(const char* name, const char* function, Oid (*claim)(Table&))
      : name_(name), function_(function), claim_(claim) {}

  // Starts the next worker if the last has ended.
  void advance();

  // For that worker. Calls work(relation) in a transaction that gives way as autovacuum does.
  static void run(Datum argument, void (*work)(Oid));

 private:
  const char* name_;
  const char* function_;
  Oid (*claim_)(Table&);
  std::optional<FileKey> last_;
  Errand worker_;
};

// The table, if it has on-disk indexes and its writers have asked for a sweep.
Oid claim_sweep(Table& table);
// An index whose order is to be saved.
Oid claim_save(Table& table);
// An index that a statement has left unfinished, or whose saved order can be merged.
Oid claim_index_load(Table& table);

// Calls work(table, index) if both exist and can be locked at once, and the index is native.
void with_index_if_unlocked(Oid index, void (*work)(Relation, Relation));

// What a worker does first. InvalidOid connects it to the shared catalogs only.
void start_worker(Oid database);

// Runs `work` in a transaction with a snapshot. An error is logged, and makes the result false.
bool try_in_transaction(Work work);

}  // namespace mmrel
