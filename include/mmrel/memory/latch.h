// A latch between processes, with a version that lets readers work without taking it.
//
// A writer holds the latch exclusively. A reader notes the version, copies what it needs, and
// trusts the copy only if the version has not changed; it writes to no shared cache line. Until
// then the copy may be torn, so the reader must not follow a pointer out of it.
//
// memory/lock_order.h has the order in which latches are taken.

#pragma once

#include <atomic>
#include <cassert>
#include <cstdint>

#include "mmrel/memory/lock_order.h"

namespace mmrel {

enum class LatchVersion : uint32_t {};

// For a function whose reads race with writers by design, and count only once they are validated.
// ThreadSanitizer does not see its acquiring loads either, and has to be told of them.
#if defined(__SANITIZE_THREAD__)
#define MMREL_OPTIMISTIC_READ __attribute__((no_sanitize_thread))
#define MMREL_NOTE_ACQUIRE(address) \
  __tsan_acquire(const_cast<void*>(static_cast<const void*>(address)))
extern "C" void __tsan_acquire(void* address);
#else
#define MMREL_OPTIMISTIC_READ
#define MMREL_NOTE_ACQUIRE(address)
#endif

// Spins, then yields, then sleeps: the holder may be a process that lost its CPU.
class Backoff {
 public:
  void pause();

 private:
  uint32_t rounds_ = 0;
};

// The caller names the rank. Most latches always have the same rank, and are a RankedLatch.
class Latch {
 public:
  // Waits until no writer holds the latch.
  LatchVersion read_begin() const {
    assert(!is_held());
    const uint32_t word = word_.load(std::memory_order_acquire);
    return (word & kHeld) == 0 ? LatchVersion{word} : wait_until_free();
  }

  // Like read_begin, but does not wait. If a writer holds the latch, unchanged() will be false.
  // These two may be called on a latch in a block that has been freed.
  MMREL_OPTIMISTIC_READ LatchVersion last_version() const {
    const uint32_t word = word_.load(std::memory_order_acquire);
    MMREL_NOTE_ACQUIRE(&word_);
    return LatchVersion{word & ~kHeld};
  }

  MMREL_OPTIMISTIC_READ bool unchanged(LatchVersion version) const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return word_.load(std::memory_order_relaxed) == static_cast<uint32_t>(version);
  }

  // Takes the latch only if nothing was written since `version`.
  bool try_lock(LockRank rank, LatchVersion version) {
    auto expected = static_cast<uint32_t>(version);
    if (!word_.compare_exchange_strong(expected, expected | kHeld, std::memory_order_acq_rel)) {
      return false;
    }
    std::atomic_thread_fence(std::memory_order_release);
    lock_order::note_acquired(rank, this);
    return true;
  }

  bool try_lock(LockRank rank) {
    return try_lock(rank, LatchVersion{word_.load(std::memory_order_relaxed) & ~kHeld});
  }

#ifndef NDEBUG
  // Whether this thread holds the latch.
  bool is_held() const { return lock_order::holds(this); }
#endif

  // For the holder: the version that readers saw until it took the latch.
  LatchVersion locked_from() const {
    assert(is_held());
    return LatchVersion{word_.load(std::memory_order_relaxed) & ~kHeld};
  }

  void lock(LockRank rank) {
    lock_order::check_wait(rank, this);
    while (!try_lock(rank, read_begin())) {
    }
  }

  void unlock() {
    lock_order::note_released(this);
    word_.store(word_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  // For a holder that wrote nothing: readers that began earlier need not start over.
  void unlock_unchanged() {
    lock_order::note_released(this);
    word_.store(word_.load(std::memory_order_relaxed) - 1, std::memory_order_release);
  }

 private:
  static constexpr uint32_t kHeld = 1;

  LatchVersion wait_until_free() const;

  std::atomic<uint32_t> word_{0};
};

template <LockRank kRank>
class RankedLatch : public Latch {
 public:
  void lock() { Latch::lock(kRank); }
  bool try_lock() { return Latch::try_lock(kRank); }
  bool try_lock(LatchVersion version) { return Latch::try_lock(kRank, version); }
};

// Reads a field that a writer may be changing, exactly once.
template <typename T>
MMREL_OPTIMISTIC_READ T racy_load(const T& field) {
  T value;
  __atomic_load(&field, &value, __ATOMIC_RELAXED);
  return value;
}

// Writes a field that optimistic readers may be reading, in one piece.
template <typename T>
void racy_store(T& field, T value) {
  std::atomic_ref<T>(field).store(value, std::memory_order_relaxed);
}

}  // namespace mmrel
