// One of the server's lightweight locks, with its rank in memory/lock_order.h.
//
// There is no guard object: if the holder raises an error, the abort releases the lock.
#pragma once

#include "mmrel/memory/lock_order.h"
#include "mmrel/pg/shared_memory.h"

namespace mmrel {

class LightweightLock {
 public:
  explicit LightweightLock(LockRank rank) : rank_(rank) {
    assert(rank >= LockRank::kLogTail && rank <= LockRank::kLoadRequests);
    initialize_lock(lock_);
  }

  void acquire(LWLockMode mode = LW_EXCLUSIVE) {
    lock_order::check_wait(rank_, &lock_);
    LWLockAcquire(&lock_, mode);
    lock_order::note_acquired(rank_, &lock_, is_held_at);
  }

  bool try_acquire() {
    if (!LWLockConditionalAcquire(&lock_, LW_EXCLUSIVE)) return false;
    lock_order::note_acquired(rank_, &lock_, is_held_at);
    return true;
  }

  void release() {
    lock_order::note_released(&lock_);
    LWLockRelease(&lock_);
  }

  // Runs `work` under the lock. After an error it releases the lock at once, because a caller's
  // clean-up runs before the abort and may need the lock.
  void hold(Work work) {
    acquire();
    on_failure(work, [this] {
      if (!is_held()) return;
      // An error resets InterruptHoldoffCount to zero, and LWLockRelease decrements it.
      HOLD_INTERRUPTS();
      release();
    });
    release();
  }

  // Whether this process holds the lock.
  bool is_held() const { return is_held_at(&lock_); }

 private:
  static bool is_held_at(const void* lock) {
    return LWLockHeldByMe(const_cast<LWLock*>(static_cast<const LWLock*>(lock)));
  }

  LWLock lock_;
  LockRank rank_;
};

}  // namespace mmrel
