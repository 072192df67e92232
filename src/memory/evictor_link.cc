#include "mmrel/memory/evictor_link.h"

#include <chrono>

#include "mmrel/memory/latch.h"

namespace mmrel {

bool EvictorLink::Waiter::await_round(const Account* latched) const {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::seconds kLongestRound{10};
  constexpr std::chrono::milliseconds kLongestStay{50};
  const Clock::time_point start = Clock::now();
  Clock::time_point seen_elsewhere = start;
  const uint64_t rounds = link_.rounds_;
  for (Backoff backoff; link_.rounds_ == rounds; backoff.pause()) {
    const Wake wake = link_.wake_;
    const Clock::time_point now = Clock::now();
    if (latched == nullptr || link_.moving_ != latched) seen_elsewhere = now;
    if (wake == nullptr || now - start > kLongestRound || now - seen_elsewhere > kLongestStay)
      return false;
    wake();
  }
  return true;
}

}  // namespace mmrel
