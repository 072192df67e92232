// Runs pgbench on one side, and reads its log of transactions.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

inline constexpr const char* kAsynchronous = " -c synchronous_commit=off";

struct PgbenchJob {
  // How long to run, and a built-in script unless `script` has the text of one.
  std::string arguments;
  std::string script{};
  // More PGOPTIONS.
  std::string settings{};
  std::string protocol = "prepared";
  int clients = 1;
};

struct LoggedTransaction {
  int client;
  float seconds;
  double end;  // in seconds since the Unix epoch
};

struct PgbenchRun {
  double rate;  // of all clients together, per second
  int clients;
  std::vector<LoggedTransaction> transactions;
};

// The shell command that runs pgbench on a side.
std::string pgbench_command(const Contest& contest, const Side& side, const std::string& arguments,
                            const std::string& settings = {});

// Each run draws other numbers than the side's runs before it, and the same as the other side's.
PgbenchRun run_pgbench(const Contest& contest, Side& side, const PgbenchJob& job);

// "median X, 99th percentile Y"
std::string describe_latencies(std::vector<float> seconds);

// The runs of one measurement. Each side's first is the warm-up, which the notes leave out.
class PgbenchRounds {
 public:
  const PgbenchRun& add(const Side& side, PgbenchRun run);

  // Both sides' latencies, over all timed transactions.
  std::string latency_note() const;
  // A line for each side: the median rate, the latencies, and the fewest and the most transactions
  // that a client got in the round where they were least even.
  std::string fairness_note() const;

 private:
  std::map<std::string, std::vector<PgbenchRun>> runs_;
};

}  // namespace mmrel::bench
