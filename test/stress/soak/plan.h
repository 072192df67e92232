// What happens in a round of the soak. It is drawn before the round starts, so it depends on the
// seed alone.
#pragma once

#include <cstdint>
#include <optional>

#include "random.h"
#include "soak/changes.h"
#include "soak/cluster.h"

namespace mmrel::twin {

struct Plan {
  enum class Crash : uint8_t { kBackend, kProcessor, kServer, kCrashPoint, kFailover };
  enum class Stop : uint8_t { kKill, kShutDown };
  enum class SecondCrash : uint8_t { kNone, kInRecovery, kInReplay, kInLoading };

  struct Restart {
    Role role;
    Stop stop;
  };

  // It is open or prepared when the primary crashes.
  struct LargeTransaction {
    Subtransactions subtransactions;
    bool is_prepared;
  };

  // A prepared transaction that stays open over crashes and failovers. A bystander has an xid and
  // no more; standbys then cannot tell that later transactions died in a crash.
  enum class Lasting : uint8_t { kNone, kBystander, kWriter };

  // `last` is the plan of the round before.
  static Plan draw(Random& random, const Plan& last);
  static Crash draw_crash_in_place(Random& random);

  // In this order, amid the writers' work.
  bool reindexes = false;
  std::optional<Restart> restart_amid_writes;
  std::optional<LargeTransaction> large_transaction;
  Crash crash = Crash::kServer;
  SecondCrash second_crash = SecondCrash::kNone;

  // After recovery.
  Lasting lasting = Lasting::kNone;
  std::optional<Restart> restart_at_rest;
};

}  // namespace mmrel::twin
