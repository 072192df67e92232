// Debit-credit as one procedure on pgbench's tables.

#include "client/text.h"
#include "dataset.h"
#include "oltp/procedures.h"
#include "pgbench_driver.h"
#include "pgbench_tables.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

void load_debit_credit(Contest& contest) {
  load_pgbench(contest);
  if (contest.first_use("debit_credit")) contest.run_on_both(read_sql("debit_credit.sql"));
  // Another workload's checkpoint may have come since the load.
  touch_accounts(contest.heap());
  touch_accounts(contest.mmrel());
}

Figures loop_debit_credit(Contest& contest) {
  load_debit_credit(contest);
  const int64_t transactions = run_length(contest, 20'000);
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, pgbench_tables());
    const Sample sample =
        time_call(side, cat({"debit_credit(", transactions, ", ", generator_state(side.next_seed()),
                             ", ", pgbench_branches(contest), ")"}));
    return Sample{sample.cost / static_cast<double>(transactions),
                  cat({sample.answer, "|", pgbench_balances(side)})};
  })};
}

Figures call_debit_credit(Contest& contest) {
  load_debit_credit(contest);
  const PgbenchJob job{
      .arguments = cat({"-t ", run_length(contest, 5000)}),
      .script = cat({"\\set state random(1, 2147483646)\n", "CALL debit_credit(1, :state, ",
                     pgbench_branches(contest), ")"}),
      .settings = kAsynchronous};
  PgbenchRounds rounds;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, pgbench_tables());
    const double seconds = 1 / rounds.add(side, run_pgbench(contest, side, job)).rate;
    return Sample{seconds, pgbench_balances(side)};
  });
  return {.costs = costs, .note = rounds.latency_note()};
}

}  // namespace

std::vector<Workload> debit_credit_workloads() {
  return {
      {"debit-credit-loop", "debit-credit as one procedure", 3, loop_debit_credit},
      {"debit-credit-call", "debit-credit, a CALL per round trip", kNoTarget, call_debit_credit},
  };
}

}  // namespace mmrel::bench
