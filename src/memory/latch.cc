#include "mmrel/memory/latch.h"

#include <sched.h>
#include <unistd.h>

namespace mmrel {

void Backoff::pause() {
  constexpr uint32_t kSpins = 100;
  constexpr uint32_t kYields = 200;
  constexpr useconds_t kSleepMicroseconds = 100;

  if (rounds_ >= kSpins + kYields) {
    usleep(kSleepMicroseconds);
    return;
  }
  if (rounds_++ >= kSpins) {
    sched_yield();
    return;
  }
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

LatchVersion Latch::wait_until_free() const {
  for (Backoff backoff;; backoff.pause()) {
    const uint32_t word = word_.load(std::memory_order_acquire);
    if ((word & kHeld) == 0) return LatchVersion{word};
  }
}

}  // namespace mmrel
