#include "pgbench_driver.h"

#include <algorithm>
#include <fstream>
#include <span>
#include <thread>
#include <utility>

#include "client/text.h"
#include "process.h"
#include "report.h"

namespace mmrel::bench {
namespace {

using client::cat;

// Each of pgbench's threads writes a file.
std::vector<LoggedTransaction> read_transaction_logs(const std::filesystem::path& folder) {
  std::vector<LoggedTransaction> transactions;
  for (const auto& file : std::filesystem::directory_iterator(folder)) {
    std::ifstream log(file.path());
    int client = 0;
    int64_t number = 0;
    int64_t micros = 0;
    int script = 0;
    int64_t end_seconds = 0;
    int64_t end_micros = 0;
    while (log >> client >> number >> micros >> script >> end_seconds >> end_micros) {
      transactions.push_back(
          {client, static_cast<float>(micros) / 1e6F,
           static_cast<double>(end_seconds) + static_cast<double>(end_micros) / 1e6});
    }
    // The word "failed" stands in place of a latency.
    if (!log.eof()) throw std::runtime_error("one of pgbench's transactions failed");
  }
  return transactions;
}

std::span<const PgbenchRun> timed_runs(const std::vector<PgbenchRun>& runs) {
  return std::span(runs).subspan(1);
}

std::string pooled_latencies(std::span<const PgbenchRun> runs) {
  std::vector<float> seconds;
  for (const PgbenchRun& run : runs) {
    for (const LoggedTransaction& logged : run.transactions) seconds.push_back(logged.seconds);
  }
  return describe_latencies(std::move(seconds));
}

struct ClientShares {
  int64_t fewest;
  int64_t most;

  bool less_even_than(const ClientShares& other) const {
    return fewest * other.most < other.fewest * most;
  }
};

ClientShares client_shares(const PgbenchRun& run) {
  std::vector<int64_t> counts(run.clients);
  for (const LoggedTransaction& logged : run.transactions) ++counts.at(logged.client);
  const auto [fewest, most] = std::minmax_element(counts.begin(), counts.end());
  return {*fewest, *most};
}

}  // namespace

std::string pgbench_command(const Contest& contest, const Side& side, const std::string& arguments,
                            const std::string& settings) {
  return cat({"PGOPTIONS=", shell_quote(side.client_options() + settings), " pgbench ", arguments,
              " ", shell_quote(contest.options().conninfo)});
}

PgbenchRun run_pgbench(const Contest& contest, Side& side, const PgbenchJob& job) {
  const TemporaryFolder logs;
  const int threads =
      std::clamp(static_cast<int>(std::thread::hardware_concurrency()), 1, job.clients);
  const std::string arguments =
      cat({"-n -M ", job.protocol, " -c ", job.clients, " -j ", threads, " ", job.arguments,
           job.script.empty() ? "" : " -f -", " --random-seed=", side.next_seed(),
           " --log --log-prefix=", shell_quote(logs.path() / "log")});
  const std::string output =
      run_shell(cat({"printf '%s\\n' ", shell_quote(job.script), " | ",
                     pgbench_command(contest, side, arguments, job.settings)}));
  return {number_after(output, "tps = "), job.clients, read_transaction_logs(logs.path())};
}

std::string describe_latencies(std::vector<float> seconds) {
  if (seconds.empty()) return "no transactions";
  const auto percentile = [&](int64_t percent) {
    // The least value that this share of them does not exceed.
    const auto at = seconds.begin() + (std::ssize(seconds) * percent + 99) / 100 - 1;
    std::nth_element(seconds.begin(), at, seconds.end());
    return format(*at, Unit::kSeconds);
  };
  return cat({"median ", percentile(50), ", 99th percentile ", percentile(99)});
}

const PgbenchRun& PgbenchRounds::add(const Side& side, PgbenchRun run) {
  return runs_[side.method()].emplace_back(std::move(run));
}

std::string PgbenchRounds::latency_note() const {
  std::vector<std::string> sides;
  for (const auto& [method, runs] : runs_) {
    sides.push_back(cat({method, ": ", pooled_latencies(timed_runs(runs))}));
  }
  return client::join(sides, "; ");
}

std::string PgbenchRounds::fairness_note() const {
  std::vector<std::string> lines;
  for (const auto& [method, runs] : runs_) {
    std::vector<double> rates;
    ClientShares worst = client_shares(runs.back());
    for (const PgbenchRun& run : timed_runs(runs)) {
      rates.push_back(run.rate);
      const ClientShares shares = client_shares(run);
      if (shares.less_even_than(worst)) worst = shares;
    }
    lines.push_back(cat({method, ", ", runs.back().clients,
                         " clients: ", format_rate(median(rates)), ", ", worst.fewest, " to ",
                         worst.most, " transactions each; ", pooled_latencies(timed_runs(runs))}));
  }
  return client::join(lines, "\n");
}

}  // namespace mmrel::bench
