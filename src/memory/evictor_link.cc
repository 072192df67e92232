#include "mmrel/memory/evictor_link.h"

#include <chrono>

#include "mmrel/memory/latch.h"

namespace mmrel {

bool EvictorLink::Waiter::await_round() const {
  using Clock = std::chrono::steady_clock;
  const Clock::time_point deadline = Clock::now() + std::chrono::seconds(10);
  const uint64_t rounds = link_.rounds_;
  for (Backoff backoff; link_.rounds_ == rounds; backoff.pause()) {
    const Wake wake = link_.wake_;
    if (wake == nullptr || Clock::now() > deadline) return false;
    wake();
  }
  return true;
}

}  // namespace mmrel
