// Mutual exclusion for long work, in shared memory. Unlike an LWLock it leaves both the holder and
// the waiters open to cancel, and unlike a heavyweight lock it also parts the members of a parallel
// query. The holder takes no heavyweight lock, so the deadlock detector need not know of it.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "storage/condition_variable.h"
}

namespace mmrel {

class Gate {
 public:
  // The name is that of the wait for it.
  explicit Gate(const char* name) : name_(name) { ConditionVariableInit(&opened_); }

  void hold(Work work) {
    if (closed_.exchange(true)) wait();
    run(work);
  }

  // Does nothing if another process holds the gate, or waits for it.
  void hold_if_free(Work work) {
    if (waiters_ == 0 && !closed_.exchange(true)) run(work);
  }

  bool has_waiters() const { return waiters_ > 0; }

 private:
  void run(Work work) {
    on_failure(work, [this] { open(); });
    open();
  }

  void wait() {
    const uint32 event = wait_event(name_);
    waiters_++;
    on_failure(
        [&] {
          while (closed_.exchange(true)) ConditionVariableSleep(&opened_, event);
          ConditionVariableCancelSleep();
        },
        [this] {
          waiters_--;
          ConditionVariableCancelSleep();
          ConditionVariableSignal(&opened_);
        });
    waiters_--;
  }

  // One waiter is woken. It passes that on when it is done, or if it gives up.
  void open() {
    closed_ = false;
    ConditionVariableSignal(&opened_);
  }

  const char* name_;
  std::atomic<bool> closed_{false};
  std::atomic<uint32_t> waiters_{0};
  ConditionVariable opened_;
};

}  // namespace mmrel
