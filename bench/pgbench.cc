// pgbench's own scripts, with one client. Both sides get the same seed and number of transactions,
// so their balances must agree.

#include <algorithm>
#include <cmath>
#include <memory>
#include <thread>
#include <utility>

#include "client/text.h"
#include "dataset.h"
#include "pgbench_driver.h"
#include "pgbench_tables.h"
#include "report.h"
#include "worker.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

std::string percent(double share) { return cat({std::lround(100 * share), "%"}); }

struct Script {
  const char* option;
  int statements;
  int64_t transactions;
  const char* settings = "";
  const char* protocol = "prepared";
};

// Round trips bound the rate, so the note says how near to that bound each side is.
Figures time_pgbench(Contest& contest, const Script& script) {
  load_pgbench(contest);
  const PgbenchJob job{
      .arguments = cat({script.option, " -t ", run_length(contest, script.transactions)}),
      .settings = script.settings,
      .protocol = script.protocol};
  const PgbenchJob empty_job{.arguments = cat({"-t ", run_length(contest, 5000)}),
                             .script = "SELECT 1",
                             .protocol = script.protocol};
  std::vector<double> empty_times;
  PgbenchRounds rounds;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, pgbench_tables());
    empty_times.push_back(1 / run_pgbench(contest, side, empty_job).rate);
    const double seconds = 1 / rounds.add(side, run_pgbench(contest, side, job)).rate;
    return Sample{seconds, pgbench_balances(side)};
  });
  const double empty = median(empty_times);
  const double bound = empty * script.statements;
  return {
      .costs = costs,
      .note = cat({"SELECT 1 runs ", std::lround(1 / empty), " times/s; heap's statements reach ",
                   percent(bound / costs.heap), " of that, mmrel's ", percent(bound / costs.mmrel),
                   "\n", rounds.latency_note()})};
}

// Waits until background work has stopped writing WAL, and returns the position then.
double quiet_wal_position(Side& side) {
  const auto position = [&] { return side.number("SELECT pg_current_wal_insert_lsn() - '0/0'"); };
  constexpr double kIdleBytes = 1024;
  double now = position();
  for (int tries = 0; tries < 30; ++tries) {
    std::this_thread::sleep_for(std::chrono::seconds(1));
    const double before = now;
    now = position();
    if (now - before < kIdleBytes) return now;
  }
  throw std::runtime_error("the server keeps writing WAL");
}

// Leaves both sides with no background work, right after a checkpoint. Returns the WAL's position.
double open_wal_window(Contest& contest) {
  contest.refresh_heap(pgbench_tables());
  contest.finish_background_work();
  contest.heap().run("CHECKPOINT");
  return quiet_wal_position(contest.heap());
}

double recovery_sum(Contest& contest, const char* column, const char* tables = "pgbench%") {
  return contest.mmrel().number(cat({"SELECT coalesce(sum(", column, "), 0) FROM mmrel.recovery",
                                     " WHERE table_name::text LIKE '", tables, "'"}));
}

std::string unsorted_note(Contest& contest, int64_t transactions) {
  return cat(
      {format(recovery_sum(contest, "log_bytes") / static_cast<double>(transactions), Unit::kBytes),
       " of log per transaction are left unsorted"});
}

PgbenchJob tpcb_job(int64_t transactions) {
  return {.arguments = cat({"-b tpcb-like -t ", transactions}), .settings = kAsynchronous};
}

Figures measure_first_wal(Contest& contest) {
  load_pgbench(contest);
  const int64_t transactions = run_length(contest, 5000);
  const PgbenchJob job = tpcb_job(transactions);
  std::string unsorted;
  // The count hardly varies, and each round waits for the WAL to fall quiet.
  const Costs costs = contest.measure(std::min(contest.options().rounds, 2), [&](Side& side) {
    const double start = open_wal_window(contest);
    run_pgbench(contest, side, job);
    const double bytes = quiet_wal_position(side) - start;
    if (&side == &contest.mmrel()) unsorted = unsorted_note(contest, transactions);
    return Sample{bytes / static_cast<double>(transactions), pgbench_balances(side)};
  });
  return {costs, Unit::kBytes, cat({"over the first ", transactions, " transactions; ", unsorted})};
}

// A run that lasts until the worker, of its own accord, has sorted the log of the largest table.
// That log waits longest, so the run holds the worker's whole round of sorting. At full scale this
// takes a little over 500,000 transactions.
struct Cycle {
  Figures wal;
  Figures cpu;
};

Figures cpu_share(const std::optional<CpuSeconds>& before, const std::optional<CpuSeconds>& after) {
  if (!before || !after) return {{0, NAN}, Unit::kShare, "the worker is not to be seen in /proc"};
  const double worker = after->worker - before->worker;
  const double backends = after->ended_backends - before->ended_backends;
  return {{0, worker / (worker + backends)},
          Unit::kShare,
          cat({"the worker took ", format(worker, Unit::kSeconds), " and pgbench's backends ",
               format(backends, Unit::kSeconds), ", until the accounts' log was sorted"})};
}

Cycle run_cycle(Contest& contest) {
  constexpr int64_t kStep = 5000;
  load_pgbench(contest);
  if (contest.mmrel().run("SHOW mmrel.recovery_processor").text() != "on") {
    throw std::runtime_error("mmrel.recovery_processor is off");
  }
  const PgbenchJob job = tpcb_job(kStep);
  const auto images = [&] {
    return recovery_sum(contest,
                        "checkpoints_by_count + checkpoints_by_age + checkpoints_by_space");
  };

  // An autovacuum would sort the log in the worker's place, and so set the window's length by
  // chance.
  const auto alter_tables = [&](const char* action) {
    for (const std::string& table : pgbench_tables())
      contest.mmrel().run(cat({"ALTER TABLE ", table, " ", action}));
  };
  alter_tables("SET (autovacuum_enabled = off)");
  double start = open_wal_window(contest);
  const double images_before = images();
  const std::optional<CpuSeconds> cpu_before = server_cpu(contest.mmrel());
  int64_t transactions = 0;
  // Only a sort makes the log shrink.
  for (double before = -1, now = 0; now > before; transactions += kStep) {
    run_pgbench(contest, contest.mmrel(), job);
    before = std::exchange(now, recovery_sum(contest, "log_bytes", "pgbench_accounts"));
  }
  const double mmrel_bytes = quiet_wal_position(contest.mmrel()) - start;
  const Figures cpu = cpu_share(cpu_before, server_cpu(contest.mmrel()));
  const std::string note = cat({"over ", transactions,
                                " transactions, until the worker had sorted the accounts' log and",
                                " fallen quiet; it wrote ", std::lround(images() - images_before),
                                " images; ", unsorted_note(contest, transactions)});
  alter_tables("RESET (autovacuum_enabled)");

  start = open_wal_window(contest);
  for (int64_t done = 0; done < transactions; done += kStep) {
    run_pgbench(contest, contest.heap(), job);
  }
  const double heap_bytes = quiet_wal_position(contest.heap()) - start;
  require_equal_answers(pgbench_balances(contest.heap()), pgbench_balances(contest.mmrel()));
  const auto count = static_cast<double>(transactions);
  return {{{heap_bytes / count, mmrel_bytes / count}, Unit::kBytes, note}, cpu};
}

std::function<Figures(Contest&)> pgbench(const Script& script) {
  return [script](Contest& contest) { return time_pgbench(contest, script); };
}

}  // namespace

std::vector<Workload> pgbench_workloads() {
  // The run is long, so its two lines share it.
  const auto of_cycle = [cycle = std::make_shared<std::optional<Cycle>>()](Figures Cycle::*line) {
    return [cycle, line](Contest& contest) {
      if (!*cycle) *cycle = run_cycle(contest);
      return (**cycle).*line;
    };
  };
  return {
      {"pgbench-select", "pgbench select-only, per transaction", 1.1,
       pgbench({"-b select-only", 1, 20'000})},
      {"pgbench-extended", "pgbench select-only, extended protocol", kNoTarget,
       pgbench({"-b select-only", 1, 10'000, "", "extended"})},
      {"pgbench-simple", "pgbench select-only, simple protocol", kNoTarget,
       pgbench({"-b select-only", 1, 10'000, "", "simple"})},
      {"pgbench-tpcb", "pgbench TPC-B, per transaction", 1.1, pgbench({"-b tpcb-like", 7, 2000})},
      {"pgbench-async", "pgbench TPC-B, asynchronous commit", 1.1,
       pgbench({"-b tpcb-like", 7, 3000, kAsynchronous})},
      {"wal-first", "WAL per TPC-B after a checkpoint", 5, measure_first_wal},
      {"wal-worker", "WAL per TPC-B, the worker's included", 2.5, of_cycle(&Cycle::wal)},
      {"worker-cpu", "the worker's share of CPU under TPC-B", kNoTarget, of_cycle(&Cycle::cpu)},
  };
}

}  // namespace mmrel::bench
