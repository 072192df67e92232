#include "mmrel/access/index/entries_lock.h"

#include "mmrel/txn/registry.h"

namespace mmrel {

namespace {

bool is_index_loader = false;

// An index has no tuples that the server would lock, and a standby allows this kind of lock.
void run_locked(Relation index, LockWaitPolicy policy, Work work) {
  LOCKTAG tag;
  SET_LOCKTAG_TUPLE(tag, MyDatabaseId, RelationGetRelid(index), InvalidBlockNumber, 0);
  if (LockAcquire(&tag, ExclusiveLock, false, policy == LockWaitSkip) == LOCKACQUIRE_NOT_AVAIL) {
    return;
  }
  work();
  LockRelease(&tag, ExclusiveLock, false);
}

}  // namespace

void with_entries_locked(Relation index, Table& table, Work work) {
  if (is_index_loader) {
    return table.index_loader_gate.hold([&] { run_locked(index, LockWaitBlock, work); });
  }
  table.index_loader_gate.hold([] {});
  run_locked(index, LockWaitBlock, work);
}

void if_entries_are_free(Relation index, Work work) { run_locked(index, LockWaitSkip, work); }

void or_by_worker(Relation index, Table& table, Work work) {
  const Oid oid = RelationGetRelid(index);
  on_failure(work, [&] {
    if (is_index_loader) return;
    table.awaits_index_loader = oid;
    wake_processor();
  });
}

// The deadlock detector does not see who waits at the gate.
void act_as_index_loader() {
  is_index_loader = true;
  SetConfigOption("lock_timeout", "10s", PGC_SUSET, PGC_S_OVERRIDE);
}

}  // namespace mmrel
