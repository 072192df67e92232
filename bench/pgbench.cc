// Workloads that pgbench drives, with one client and prepared statements. Both sides get the same
// seed and number of transactions, so their balances must agree.

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <thread>
#include <utility>

#include "client/text.h"
#include "dataset.h"
#include "process.h"
#include "report.h"
#include "worker.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr const char* kAsynchronous = " -c synchronous_commit=off";

std::vector<std::string> pgbench_tables() {
  return {"pgbench_accounts", "pgbench_branches", "pgbench_tellers", "pgbench_history"};
}

std::string pgbench_command(const Contest& contest, const Side& side, const std::string& arguments,
                            const char* settings = "") {
  return cat({"PGOPTIONS=", shell_quote(side.client_options() + settings), " pgbench ", arguments,
              " ", shell_quote(contest.options().conninfo)});
}

void load_pgbench(Contest& contest) {
  if (!contest.first_use("pgbench")) return;
  // As many accounts as there are parents.
  const std::string arguments = cat({"-i -I dtgp -s ", std::max<int64_t>(1, scaled(contest, 10))});
  run_shell(pgbench_command(contest, contest.heap(), arguments));
  run_shell(pgbench_command(contest, contest.mmrel(), arguments));
  contest.settle(pgbench_tables());
  // As in a long run, heap's pages then have room for heap-only updates and need no full-page
  // images in the WAL.
  contest.run_on_both("UPDATE pgbench_accounts SET abalance = 0 WHERE aid % 20 = 0");
}

// A larger scale needs no longer run.
int64_t transaction_count(const Contest& contest, int64_t at_full_scale) {
  return std::min(at_full_scale, scaled(contest, at_full_scale));
}

// Each run draws other accounts than the runs before it, and the same as on the other side.
int next_seed(const Side& side) {
  static std::map<std::string, int> runs;
  return ++runs[side.method()];
}

class Runner {
 public:
  Runner(Contest& contest, const std::string& script, int64_t transactions, const char* settings)
      : contest_(contest),
        arguments_(cat({"-n -M prepared ", script, " -t ", transactions})),
        settings_(settings) {}

  // Returns the seconds that a transaction takes. `input` is the script named "-".
  double run(const Side& side, const std::string& input = {}) const {
    const std::string arguments = cat({arguments_, " --random-seed=", next_seed(side)});
    const std::string output =
        run_shell(cat({"echo ", shell_quote(input), " | ",
                       pgbench_command(contest_, side, arguments, settings_)}));
    const std::string label = "tps = ";
    const size_t at = output.find(label);
    if (at == std::string::npos) throw std::runtime_error("pgbench gave no rate:\n" + output);
    return 1 / std::stod(output.substr(at + label.size()));
  }

 private:
  Contest& contest_;
  std::string arguments_;
  const char* settings_;
};

std::string balances(Side& side) {
  return side
      .run(
          "SELECT count(*), sum(abalance::bigint * (aid % 97)),"
          " (SELECT sum(tbalance * tid::bigint) FROM pgbench_tellers),"
          " (SELECT sum(bbalance) FROM pgbench_branches),"
          " (SELECT sum(delta) FROM pgbench_history) FROM pgbench_accounts")
      .text();
}

std::string percent(double share) { return cat({std::lround(100 * share), "%"}); }

struct Script {
  const char* option;
  int statements;
  int64_t transactions;
  const char* settings;
};

// Round trips bound the rate, so the note says how near to that bound each side is.
Figures time_pgbench(Contest& contest, const Script& script) {
  load_pgbench(contest);
  const Runner runner(contest, script.option, transaction_count(contest, script.transactions),
                      script.settings);
  const Runner empty_runner(contest, "-f -", transaction_count(contest, 5000), "");
  std::vector<double> empty_times;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    if (&side == &contest.heap()) contest.refresh_heap(pgbench_tables());
    contest.finish_background_work();
    empty_times.push_back(empty_runner.run(side, "SELECT 1"));
    const double seconds = runner.run(side);
    return Sample{seconds, balances(side)};
  });
  const double empty = median(empty_times);
  const double bound = empty * script.statements;
  return {.costs = costs,
          .note = cat({"SELECT 1 runs ", std::lround(1 / empty),
                       " times/s; heap's statements reach ", percent(bound / costs.heap),
                       " of that, mmrel's ", percent(bound / costs.mmrel)})};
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

Figures measure_first_wal(Contest& contest) {
  load_pgbench(contest);
  const int64_t transactions = transaction_count(contest, 5000);
  const Runner runner(contest, "-b tpcb-like", transactions, kAsynchronous);
  std::string unsorted;
  // The count hardly varies, and each round waits for the WAL to fall quiet.
  const Costs costs = contest.measure(std::min(contest.options().rounds, 2), [&](Side& side) {
    const double start = open_wal_window(contest);
    runner.run(side);
    const double bytes = quiet_wal_position(side) - start;
    if (&side == &contest.mmrel()) unsorted = unsorted_note(contest, transactions);
    return Sample{bytes / static_cast<double>(transactions), balances(side)};
  });
  return {costs, Unit::kBytes, cat({"over the first ", transactions, " transactions; ", unsorted})};
}

// A run that lasts until the worker, of its own accord, has sorted the log of the largest table.
// That log waits longest, so the run holds the worker's whole round of sorting.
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
  const Runner runner(contest, "-b tpcb-like", kStep, kAsynchronous);
  const auto images = [&] {
    return recovery_sum(contest,
                        "checkpoints_by_count + checkpoints_by_age + checkpoints_by_space");
  };

  double start = open_wal_window(contest);
  const double images_before = images();
  const std::optional<CpuSeconds> cpu_before = server_cpu(contest.mmrel());
  int64_t transactions = 0;
  // Only a sort makes the log shrink.
  for (double before = -1, now = 0; now > before; transactions += kStep) {
    runner.run(contest.mmrel());
    before = std::exchange(now, recovery_sum(contest, "log_bytes", "pgbench_accounts"));
  }
  const double mmrel_bytes = quiet_wal_position(contest.mmrel()) - start;
  const Figures cpu = cpu_share(cpu_before, server_cpu(contest.mmrel()));
  const std::string note = cat({"over ", transactions,
                                " transactions, until the worker had sorted the accounts' log and",
                                " fallen quiet; it wrote ", std::lround(images() - images_before),
                                " images; ", unsorted_note(contest, transactions)});

  start = open_wal_window(contest);
  for (int64_t done = 0; done < transactions; done += kStep) runner.run(contest.heap());
  const double heap_bytes = quiet_wal_position(contest.heap()) - start;
  require_equal_answers(balances(contest.heap()), balances(contest.mmrel()));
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
       pgbench({"-b select-only", 1, 20'000, ""})},
      {"pgbench-tpcb", "pgbench TPC-B, per transaction", 1.1,
       pgbench({"-b tpcb-like", 7, 2000, ""})},
      {"pgbench-async", "pgbench TPC-B, asynchronous commit", 1.1,
       pgbench({"-b tpcb-like", 7, 3000, kAsynchronous})},
      {"wal-first", "WAL per TPC-B after a checkpoint", 5, measure_first_wal},
      {"wal-worker", "WAL per TPC-B, the worker's included", 5, of_cycle(&Cycle::wal)},
      {"worker-cpu", "the worker's share of CPU under TPC-B", kNoTarget, of_cycle(&Cycle::cpu)},
  };
}

}  // namespace mmrel::bench
