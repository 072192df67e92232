// Workloads that pgbench drives, with one client and prepared statements. Both sides get the same
// seed and number of transactions, so their balances must agree.

#include <algorithm>
#include <cmath>
#include <map>
#include <thread>

#include "client/text.h"
#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::Cat;

constexpr const char* kAsynchronous = " -c synchronous_commit=off";

std::vector<std::string> Tables() {
  return {"pgbench_accounts", "pgbench_branches", "pgbench_tellers", "pgbench_history"};
}

std::string Command(const Contest& contest, const Side& side, const std::string& arguments,
                    const char* settings = "") {
  return Cat({"PGOPTIONS=", ShellQuote(side.client_options() + settings), " pgbench ", arguments,
              " ", ShellQuote(contest.options().conninfo)});
}

void LoadPgbench(Contest& contest) {
  if (!contest.FirstUse("pgbench")) return;
  // As many accounts as there are parents.
  const std::string arguments = Cat({"-i -I dtgp -s ", std::max<int64_t>(1, Scaled(contest, 10))});
  RunShell(Command(contest, contest.heap(), arguments));
  RunShell(Command(contest, contest.mmrel(), arguments));
  contest.Settle(Tables());
  // As in a long run, heap's pages then have room for heap-only updates and need no full-page
  // images in the WAL.
  contest.RunOnBoth("UPDATE pgbench_accounts SET abalance = 0 WHERE aid % 20 = 0");
}

// A larger scale needs no longer run.
int64_t Transactions(const Contest& contest, int64_t at_full_scale) {
  return std::min(at_full_scale, Scaled(contest, at_full_scale));
}

// Each run draws other accounts than the runs before it, and the same as on the other side.
int NextSeed(const Side& side) {
  static std::map<std::string, int> runs;
  return ++runs[side.method()];
}

class Runner {
 public:
  Runner(Contest& contest, const std::string& script, int64_t transactions, const char* settings)
      : contest_(contest),
        arguments_(Cat({"-n -M prepared ", script, " -t ", transactions})),
        settings_(settings) {}

  // Returns the seconds that a transaction takes. `input` is the script named "-".
  double Run(const Side& side, const std::string& input = {}) const {
    const std::string arguments = Cat({arguments_, " --random-seed=", NextSeed(side)});
    const std::string output = RunShell(
        Cat({"echo ", ShellQuote(input), " | ", Command(contest_, side, arguments, settings_)}));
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

std::string Balances(Side& side) {
  return side
      .Run(
          "SELECT count(*), sum(abalance::bigint * (aid % 97)),"
          " (SELECT sum(tbalance * tid::bigint) FROM pgbench_tellers),"
          " (SELECT sum(bbalance) FROM pgbench_branches),"
          " (SELECT sum(delta) FROM pgbench_history) FROM pgbench_accounts")
      .text();
}

std::string Percent(double share) { return Cat({std::lround(100 * share), "%"}); }

struct Script {
  const char* option;
  int statements;
  int64_t transactions;
  const char* settings;
};

// Round trips bound the rate, so the note says how near to that bound each side is.
Figures TimePgbench(Contest& contest, const Script& script) {
  LoadPgbench(contest);
  const Runner runner(contest, script.option, Transactions(contest, script.transactions),
                      script.settings);
  const Runner empty_runner(contest, "-f -", Transactions(contest, 5000), "");
  std::vector<double> empty_times;
  const Costs costs = contest.Measure(contest.options().rounds, [&](Side& side) {
    if (&side == &contest.heap()) contest.RefreshHeap(Tables());
    empty_times.push_back(empty_runner.Run(side, "SELECT 1"));
    const double seconds = runner.Run(side);
    return Sample{seconds, Balances(side)};
  });
  const double empty = Median(empty_times);
  const double bound = empty * script.statements;
  return {.costs = costs,
          .note = Cat({"SELECT 1 runs ", std::lround(1 / empty),
                       " times/s; heap's statements reach ", Percent(bound / costs.heap),
                       " of that, mmrel's ", Percent(bound / costs.mmrel)})};
}

// Waits until background work has stopped writing WAL, and returns the position then.
double QuietWalPosition(Side& side) {
  const auto position = [&] {
    return std::stod(side.Run("SELECT pg_current_wal_insert_lsn() - '0/0'").text());
  };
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

Figures MeasureWal(Contest& contest) {
  LoadPgbench(contest);
  const int64_t transactions = Transactions(contest, 5000);
  const Runner runner(contest, "-b tpcb-like", transactions, kAsynchronous);
  // The count hardly varies, and each round waits for the WAL to fall quiet.
  const Costs costs = contest.Measure(std::min(contest.options().rounds, 2), [&](Side& side) {
    if (&side == &contest.heap()) contest.RefreshHeap(Tables());
    side.Run("CHECKPOINT");
    const double start = QuietWalPosition(side);
    runner.Run(side);
    const double bytes = QuietWalPosition(side) - start;
    return Sample{bytes / static_cast<double>(transactions), Balances(side)};
  });
  return {costs, Unit::kBytes, Cat({"over the first ", transactions, " transactions"})};
}

std::function<Figures(Contest&)> Pgbench(const Script& script) {
  return [script](Contest& contest) { return TimePgbench(contest, script); };
}

}  // namespace

std::vector<Workload> PgbenchWorkloads() {
  return {
      {"pgbench-select", "pgbench select-only, per transaction", 1.1,
       Pgbench({"-b select-only", 1, 20'000, ""})},
      {"pgbench-tpcb", "pgbench TPC-B, per transaction", 1.1,
       Pgbench({"-b tpcb-like", 7, 2000, ""})},
      {"pgbench-async", "pgbench TPC-B, asynchronous commit", 1.1,
       Pgbench({"-b tpcb-like", 7, 3000, kAsynchronous})},
      {"wal", "WAL per TPC-B after a checkpoint", 5, MeasureWal},
  };
}

}  // namespace mmrel::bench
