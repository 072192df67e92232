// Mutual exclusion for long work, in shared memory. Unlike an LWLock it lets both the holder and
// the waiters be cancelled, and unlike a heavyweight lock it also makes the members of a parallel
// query exclude each other.
//
// The deadlock detector does not see who waits at a gate. So the holder of a sort gate or a load
// gate takes no heavyweight lock, and the code that takes such locks asserts it. One exception is a
// standby's startup process, whose wait is a recovery conflict and cancels the other side
// (access/index/catch_up.h). The holder of a gate of rank kIndexGate may take any lock; each such
// gate says where it is declared why no deadlock can last.
#pragma once

#include "mmrel/memory/lock_order.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "storage/condition_variable.h"
}

namespace mmrel {

class Gate {
 public:
  // `name` is the name of the wait event.
  Gate(const char* name, LockRank rank) : name_(name), rank_(rank) {
    assert(rank == LockRank::kIndexGate || rank == LockRank::kSortGate ||
           rank == LockRank::kLoadGate);
    ConditionVariableInit(&opened_);
  }

  void hold(Work work) {
    if (is_held()) fail_on_reentry();
    lock_order::check_wait(rank_, this);
    if (!try_close()) wait();
    run(work);
  }

  // Does nothing if a process holds the gate, or waits for it.
  void hold_if_free(Work work) {
    if (waiters_ == 0 && try_close()) run(work);
  }

  // Whether this process holds the gate.
  bool is_held() const { return holder_.load(std::memory_order_relaxed) == MyProcPid; }
  bool has_waiters() const { return waiters_ > 0; }

 private:
  bool try_close() {
    int nobody = 0;
    return holder_.compare_exchange_strong(nobody, MyProcPid);
  }

  // The holder of an index's gate may call a user's function, which may need the same gate.
  [[noreturn]] void fail_on_reentry() const {
    assert(rank_ == LockRank::kIndexGate);
    ereport(ERROR, errcode(ERRCODE_T_R_DEADLOCK_DETECTED), errmsg("deadlock detected"),
            errdetail("Process %d would wait for %s, which it holds itself.", MyProcPid, name_),
            errhint("An index's functions must not read through that index."));
  }

  void run(Work work) {
    lock_order::note_acquired(rank_, this);
    on_failure(work, [this] { open(); });
    open();
  }

  void wait() {
    const uint32 event = wait_event(name_);
    waiters_++;
    on_failure(
        [&] {
          while (!try_close()) ConditionVariableSleep(&opened_, event);
          ConditionVariableCancelSleep();
        },
        [this] {
          waiters_--;
          ConditionVariableCancelSleep();
          ConditionVariableSignal(&opened_);
        });
    waiters_--;
  }

  // Wakes one waiter, which wakes the next when it opens the gate or stops waiting.
  void open() {
    assert(is_held());
    lock_order::note_released(this);
    holder_ = 0;
    ConditionVariableSignal(&opened_);
  }

  const char* name_;
  LockRank rank_;
  std::atomic<int> holder_{0};  // the holder's process id, or 0
  std::atomic<uint32_t> waiters_{0};
  ConditionVariable opened_;
};

}  // namespace mmrel
