#include "mmrel/memory/lock_order.h"

#ifndef NDEBUG

#include <algorithm>
#include <cassert>
#include <cstdio>
#include <functional>
#include <span>

namespace mmrel::lock_order {

namespace {

struct HeldLock {
  LockRank rank;
  const void* lock;
  StillHeld is_still_held;
};

// TTree::refill holds the most: a latch for each node that it fills, which is up to 70.
constexpr size_t kMaxHeldLocks = 128;

thread_local HeldLock held_locks[kMaxHeldLocks];
thread_local size_t held_count = 0;

template <typename Predicate>
void forget_if(Predicate predicate) {
  held_count = std::remove_if(held_locks, held_locks + held_count, predicate) - held_locks;
}

std::span<const HeldLock> locks_of_thread() {
  forget_if([](const HeldLock& held) {
    return held.is_still_held != nullptr && !held.is_still_held(held.lock);
  });
  return {held_locks, held_count};
}

// The addresses of buckets and nodes say nothing about their order, so that is not checked.
bool allows_wait(const HeldLock& held, LockRank rank, const void* lock) {
  if (held.rank != rank) return held.rank < rank;
  if (rank == LockRank::kLogTail || rank == LockRank::kPartition)
    return std::less()(held.lock, lock);
  const bool nests =
      rank == LockRank::kIndexGate || rank == LockRank::kHashBucket || rank == LockRank::kTreeNode;
  return nests && held.lock != lock;
}

}  // namespace

void check_wait(LockRank rank, const void* lock) {
  for (const HeldLock& held : locks_of_thread()) {
    const bool is_in_lock_order = allows_wait(held, rank, lock);
    if (!is_in_lock_order) {
      (void)std::fprintf(stderr, "waiting for a lock of rank %d while holding one of rank %d\n",
                         static_cast<int>(rank), static_cast<int>(held.rank));
    }
    assert(is_in_lock_order);
  }
}

void note_acquired(LockRank rank, const void* lock, StillHeld test) {
  // The host may have released this very lock earlier.
  if (test != nullptr) forget_if([&](const HeldLock& held) { return held.lock == lock; });
  assert(held_count < kMaxHeldLocks);
  held_locks[held_count++] = {rank, lock, test};
}

void note_released(const void* lock) {
  const size_t count_before = held_count;
  forget_if([&](const HeldLock& held) { return held.lock == lock; });
  assert(held_count + 1 == count_before);
}

bool holds(const void* lock) {
  return std::ranges::count(locks_of_thread(), lock, &HeldLock::lock) > 0;
}

bool holds_any_from(LockRank first) {
  return std::ranges::any_of(locks_of_thread(),
                             [&](const HeldLock& held) { return held.rank >= first; });
}

}  // namespace mmrel::lock_order

#endif
