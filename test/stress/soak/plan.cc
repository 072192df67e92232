#include "soak/plan.h"

namespace mmrel::twin {
namespace {

std::optional<Plan::Restart> draw_restart(Random& random, int chance) {
  if (!random.percent(chance)) return std::nullopt;
  return Plan::Restart{random.among(kStandbyRoles),
                       random.percent(60) ? Plan::Stop::kKill : Plan::Stop::kShutDown};
}

// One lasts for two or three rounds. They are kept to about half of all, since the logs cannot be
// sorted meanwhile.
Plan::Lasting draw_lasting(Random& random, Plan::Lasting last) {
  if (last != Plan::Lasting::kNone) return random.percent(60) ? last : Plan::Lasting::kNone;
  if (random.percent(65)) return Plan::Lasting::kNone;
  return random.percent(50) ? Plan::Lasting::kBystander : Plan::Lasting::kWriter;
}

}  // namespace

Plan::Crash Plan::draw_crash_in_place(Random& random) {
  const int choice = random.between(1, 100);
  if (choice <= 20) return Crash::kBackend;
  if (choice <= 35) return Crash::kProcessor;
  return choice <= 60 ? Crash::kServer : Crash::kCrashPoint;
}

Plan Plan::draw(Random& random, const Plan& last) {
  constexpr SecondCrash kSecondCrashes[] = {SecondCrash::kInRecovery, SecondCrash::kInReplay,
                                            SecondCrash::kInLoading, SecondCrash::kInLoading};
  Plan plan;
  plan.reindexes = last.lasting != Lasting::kWriter && random.percent(20);
  plan.restart_amid_writes = draw_restart(random, 25);
  if (random.percent(50)) {
    plan.large_transaction = {random.percent(50) ? Subtransactions::kMany : Subtransactions::kNone,
                              random.percent(20)};
  }
  plan.crash = random.percent(20) ? Crash::kFailover : draw_crash_in_place(random);
  if (random.percent(30)) plan.second_crash = random.among(kSecondCrashes);
  plan.lasting = draw_lasting(random, last.lasting);
  plan.restart_at_rest = draw_restart(random, 25);
  return plan;
}

}  // namespace mmrel::twin
