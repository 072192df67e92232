#include "mmrel/worker/evictor.h"

#include "mmrel/pg/settings.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/worker/background_worker.h"
#include "mmrel/worker/eviction_round.h"
#include "mmrel/worker/old_readers.h"

extern "C" {
#include "postmaster/interrupt.h"
#include "storage/latch.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr long kIdleMilliseconds = 1000;
// While the swap file is in use, misses are looked for this often.
constexpr long kBusyMilliseconds = 100;
// Rounds that move nothing take at most this share of the time.
constexpr long kIdleShare = 20;

std::atomic<::Latch*>* evictor_latch = nullptr;

// Heat falls quickly while there are misses, so that memory follows what is in use. A block that
// has been used at all stays lukewarm until it has faded twice.
class CoolingClock {
 public:
  RoundCause advance(TimestampTz now, uint64_t misses) {
    constexpr int kCoolingMilliseconds = 2000;
    constexpr int kFadingMilliseconds = 120000;
    const bool fades = TimestampDifferenceExceeds(faded_at_, now, kFadingMilliseconds);
    const bool cools = fades || (misses != misses_when_cooled_ &&
                                 TimestampDifferenceExceeds(cooled_at_, now, kCoolingMilliseconds));
    if (fades) faded_at_ = now;
    if (cools) {
      cooled_at_ = now;
      misses_when_cooled_ = misses;
    }
    return {std::exchange(misses_, misses) != misses, cools, fades};
  }

 private:
  TimestampTz cooled_at_ = GetCurrentTimestamp();
  TimestampTz faded_at_ = cooled_at_;
  uint64_t misses_ = 0;
  uint64_t misses_when_cooled_ = 0;
};

}  // namespace

void install_evictor() {
  assert(process_shared_preload_libraries_in_progress);
  if (IsBinaryUpgrade) return;
  BackgroundWorker worker = describe_worker("mmrel evictor", "mmrel_run_evictor");
  worker.bgw_restart_time = 1;
  RegisterBackgroundWorker(&worker);
}

void create_evictor_latch(Arena& arena) {
  evictor_latch = &create_at_start<std::atomic<::Latch*>>(arena);
}

extern "C" PGDLLEXPORT void mmrel_run_evictor(Datum /*argument*/) {
  initialize_worker(InvalidOid);
  Arena& arena = shared_arena();
  *evictor_latch = MyLatch;
  arena.evictor().attach([] { SetLatch(*evictor_latch); });
  before_shmem_exit(
      [](int /*code*/, Datum /*argument*/) { shared_arena().evictor().attach(nullptr); }, 0);

  CoolingClock clock;
  for (OldReaders old_readers;;) {
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
    }
    const TimestampTz start = GetCurrentTimestamp();
    RoundResult result;
    bool awaits_readers = false;
    in_new_context("mmrel eviction", [&] {
      result = run_eviction_round(clock.advance(start, arena.counts().misses));
      awaits_readers = old_readers.free_unread_values();
    });
    arena.evictor().finish_round(result.is_stuck);
    if (result.has_moved) continue;

    const bool is_busy = arena.bytes_swapped() > 0 || awaits_readers;
    const long nap =
        std::max(is_busy ? kBusyMilliseconds : kIdleMilliseconds,
                 kIdleShare * TimestampDifferenceMilliseconds(start, GetCurrentTimestamp()));
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    settings().debug_eviction ? 1 : nap, wait_event("MmrelEvictorMain"));
  }
}

}  // namespace mmrel
