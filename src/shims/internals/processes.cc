#include "mmrel/shims/internals/processes.h"

extern "C" {
#include "access/xlogutils.h"
#include "postmaster/bgworker.h"
#include "storage/proc.h"
#include "utils/resowner.h"
}

namespace mmrel {

// The server copies the flag when it lists the process, and clears it after the first transaction.
void connect_like_vacuum() {
  assert(MyBgworkerEntry != nullptr && !OidIsValid(MyDatabaseId));
  MyProc->statusFlags |= PROC_IN_VACUUM;
}

void yield_like_autovacuum() {
  assert(MyBgworkerEntry != nullptr && !IsTransactionState());
  LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
  MyProc->statusFlags |= PROC_IS_AUTOVACUUM | PROC_IN_VACUUM;
  ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
  LWLockRelease(ProcArrayLock);
}

// An error zeroes InterruptHoldoffCount, so the count is restored afterwards.
int catch_in_startup_process(Work work) {
  assert(InRecovery);
  assert(!lock_order::holds_any_from(LockRank::kLogTail));
  static MemoryContext context = new_context(TopMemoryContext, "mmrel follower");
  const uint32 holdoffs = InterruptHoldoffCount;
  MemoryContext outer = MemoryContextSwitchTo(context);
  volatile int error = ERRCODE_SUCCESSFUL_COMPLETION;
  PG_TRY();
  work();
  PG_CATCH();
  error = geterrcode();
  if (error != ERRCODE_OUT_OF_MEMORY && error != ERRCODE_DATA_CORRUPTED) PG_RE_THROW();
  FlushErrorState();
  LWLockReleaseAll();
  abort_buffer_io();
  ReleaseAuxProcessResources(false);
  InterruptHoldoffCount = holdoffs;
  PG_END_TRY();
  MemoryContextSwitchTo(outer);
  MemoryContextReset(context);
  return error;
}

}  // namespace mmrel
