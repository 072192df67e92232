#include "mmrel/worker/background_worker.h"

extern "C" {
#include "postmaster/interrupt.h"
#include "tcop/tcopprot.h"
}

namespace mmrel {

bool DynamicWorker::is_running() {
  pid_t pid = 0;
  if (handle_ != nullptr && GetBackgroundWorkerPid(handle_, &pid) == BGWH_STOPPED) {
    pfree(std::exchange(handle_, nullptr));
  }
  return handle_ != nullptr;
}

bool DynamicWorker::start(const char* name, const char* function, Datum argument) {
  assert(handle_ == nullptr);
  BackgroundWorker worker = describe_worker(name, function);
  worker.bgw_main_arg = argument;
  worker.bgw_notify_pid = MyProcPid;
  return RegisterDynamicBackgroundWorker(&worker, &handle_);
}

// Overrides the defaults that are meant for clients: a stricter isolation level could make a worker
// wait for clients, and a transaction timeout could cut its work short.
void initialize_worker(Oid database) {
  assert(MyBgworkerEntry != nullptr);
  pqsignal(SIGHUP, SignalHandlerForConfigReload);
  pqsignal(SIGTERM, die);
  BackgroundWorkerUnblockSignals();
  BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);
  SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
  if (kHasTransactionTimeout)
    SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
}

// The snapshot is always taken, because the server's lookups of xids rely on there having been one.
bool try_in_transaction(Work work) {
  assert(!IsTransactionState());
  MemoryContext outer = CurrentMemoryContext;
  volatile bool succeeded = true;
  StartTransactionCommand();
  PG_TRY();
  PushActiveSnapshot(GetTransactionSnapshot());
  work();
  PopActiveSnapshot();
  CommitTransactionCommand();
  PG_CATCH();
  HOLD_INTERRUPTS();
  EmitErrorReport();
  AbortCurrentTransaction();
  FlushErrorState();
  RESUME_INTERRUPTS();
  succeeded = false;
  PG_END_TRY();
  MemoryContextSwitchTo(outer);
  return succeeded;
}

}  // namespace mmrel
