// How processes that allocate reach the evictor, which moves blocks out of memory. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>

namespace mmrel {

class Account;

class EvictorLink {
 public:
  using Wake = void (*)();

  // For the evictor. `wake` may be called under any latch, and is null while no evictor runs.
  void attach(Wake wake) { wake_ = wake; }
  // The account whose blocks it is moving, and whose latches it may thus wait for, or null.
  void set_moving(const Account* account) { moving_ = account; }
  void finish_round(bool is_stuck) {
    is_stuck_ = is_stuck;
    rounds_++;
  }
  bool is_running() const { return wake_ != nullptr; }
  bool has_waiters() const { return waiters_.load(std::memory_order_relaxed) > 0; }

  // An evictor that is stuck, since nothing more can leave, is left to wake by itself.
  void note_pressure() const {
    const Wake wake = wake_.load(std::memory_order_relaxed);
    if (wake != nullptr && !is_stuck_.load(std::memory_order_relaxed)) wake();
  }

  // While one of these exists, tables that may use the swap file take no more memory.
  class Waiter {
   public:
    explicit Waiter(EvictorLink& link) : link_(link) { link_.waiters_++; }
    ~Waiter() { link_.waiters_--; }
    Waiter(const Waiter&) = delete;
    Waiter& operator=(const Waiter&) = delete;

    // Waits until the evictor has ended a round. False if none runs, or it takes too long. A caller
    // that may hold latches names their account, and gives up soon if the evictor stays there.
    bool await_round(const Account* latched = nullptr) const;

   private:
    EvictorLink& link_;
  };

 private:
  std::atomic<Wake> wake_{nullptr};
  std::atomic<const Account*> moving_{nullptr};
  std::atomic<bool> is_stuck_{false};
  std::atomic<uint32_t> waiters_{0};
  std::atomic<uint64_t> rounds_{0};
};

}  // namespace mmrel
