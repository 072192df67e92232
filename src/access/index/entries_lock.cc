#include "mmrel/access/index/entries_lock.h"

#include "mmrel/shims/internals/locks.h"
#include "mmrel/table/processor_latch.h"

namespace mmrel {

namespace {

bool is_index_loader = false;

void run_locked(Relation index, LockWaitPolicy policy, Work work) {
  assert(lock_order::may_take_heavyweight_lock());
  const LOCKTAG tag =
      private_lock_tag(PrivateLock::kIndexEntries, MyDatabaseId, RelationGetRelid(index));
  if (LockAcquire(&tag, ExclusiveLock, false, policy == LockWaitSkip) == LOCKACQUIRE_NOT_AVAIL) {
    return;
  }
  work();
  LockRelease(&tag, ExclusiveLock, false);
}

}  // namespace

void with_entries_locked(Relation index, Table& table, Work work) {
  Gate& gate = table.workers.index_loader_gate;
  const auto run = [&] { run_locked(index, LockWaitBlock, work); };
  // The index loader comes here again if an index's function reads through another index.
  if (is_index_loader) return gate.is_held() ? run() : gate.hold(run);
  // Wait for the index loader at its gate. Waiting for its lock would make the server cancel it.
  gate.hold([] {});
  run();
}

void try_with_entries_locked(Relation index, Work work) { run_locked(index, LockWaitSkip, work); }

void run_or_leave_to_worker(Relation index, Table& table, Work work) {
  const Oid oid = RelationGetRelid(index);
  on_failure(work, [&] {
    if (is_index_loader) return;
    table.workers.awaits_index_loader = oid;
    wake_processor();
  });
}

// The deadlock detector does not see who waits at the index loader's gate, so a timeout has to end
// any deadlock.
void act_as_index_loader() {
  is_index_loader = true;
  SetConfigOption("lock_timeout", "10s", PGC_SUSET, PGC_S_OVERRIDE);
}

}  // namespace mmrel
