// How the recovery processor hands jobs that need a database connection to other workers.
#pragma once

#include "mmrel/table/table.h"
#include "mmrel/worker/background_worker.h"

namespace mmrel {

// Runs one kind of job for one table after another, with one worker at a time. claim(table) returns
// the relation that needs the job, or InvalidOid.
class WorkerScheduler {
 public:
  WorkerScheduler(const char* name, const char* function, Oid (*claim)(Table&))
      : name_(name), function_(function), claim_(claim) {}

  // Starts the next worker if the previous one has ended.
  void advance();

  // For the worker's main function. Calls work(relation) in a transaction that yields to other
  // sessions as autovacuum does.
  static void run(Datum argument, void (*work)(Oid));

 private:
  const char* name_;
  const char* function_;
  Oid (*claim_)(Table&);
  std::optional<FileKey> last_;
  DynamicWorker worker_;
};

// Calls work(relation, table) if that is an open mmrel table, and can be locked without a wait.
void with_table_if_unlocked(Oid oid, LOCKMODE mode, void (*work)(Relation, Table&));
// Calls work(table, index) if both exist and can be locked without a wait, and the index is native.
void with_index_if_unlocked(Oid index, void (*work)(Relation, Relation));

}  // namespace mmrel
