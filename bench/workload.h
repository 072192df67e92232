// A workload is one line of the report.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

// Only seconds and bytes are measured on both sides.
enum class Unit { kSeconds, kBytes, kRowsPerSecond, kShare, kFactor };

inline constexpr double kNoTarget = 0;
inline constexpr double kAtMostATenthSlower = 1 / 1.1;

struct Figures {
  Costs costs;
  Unit unit = Unit::kSeconds;
  std::string note{};
  // Another engine's name and seconds for the same work.
  std::optional<std::pair<std::string, double>> rival{};
};

// Workloads that are judged together, by the geometric mean of their ratios and by the worst.
struct Family {
  const char* title;
  double target;
};

// A workload that is long, or needs other software, runs only when --only names it.
enum class Runs { kByDefault, kWhenNamed };

struct Workload {
  std::string name;
  std::string title;
  // The next step to reach: the ratio of heap's cost to mmrel's, the least rate, or the most for a
  // share or a factor.
  double target;
  std::function<Figures(Contest&)> run;
  Runs runs = Runs::kByDefault;
  const Family* family = nullptr;
};

// In the order of running: what changes the tables comes after what reads them.
Workload memory_workload();
std::vector<Workload> query_workloads();
std::vector<Workload> recovery_workloads();
std::vector<Workload> recycling_workloads();
std::vector<Workload> shared_scan_workloads();
std::vector<Workload> standby_workloads();
std::vector<Workload> change_workloads();
std::vector<Workload> cliff_workloads();
Workload file_workload();
std::vector<Workload> file_space_workloads();
std::vector<Workload> shrinking_workloads();
std::vector<Workload> pgbench_workloads();
std::vector<Workload> debit_credit_workloads();
std::vector<Workload> order_entry_workloads();
std::vector<Workload> contention_workloads();
std::vector<Workload> locking_workloads();
std::vector<Workload> sysbench_workloads();
std::vector<Workload> context_workloads();
std::vector<Workload> endurance_workloads();
std::vector<Workload> scale_workloads();
std::vector<Workload> eviction_workloads();
std::vector<Workload> warehouse_workloads();
std::vector<Workload> application_workloads();
std::vector<Workload> short_statement_workloads();
// None unless TPCH_DBGEN names the folder of the TPC-H kit's programs.
std::vector<Workload> tpch_workloads();
// None unless CHINOOK_SQL names the script of the Chinook sample database.
std::vector<Workload> chinook_workloads();

}  // namespace mmrel::bench
