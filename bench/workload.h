// A workload is one line of the report.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

enum class Unit { kSeconds, kBytes, kRowsPerSecond };

struct Figures {
  // A rate has no heap figure, since heap has nothing to load.
  Costs costs;
  Unit unit = Unit::kSeconds;
  std::string note{};
};

struct Workload {
  std::string name;
  std::string title;
  // The ratio of heap's cost to mmrel's, or the rate, that is the next step to reach.
  double target;
  std::function<Figures(Contest&)> run;
};

// In the order of running: what changes the tables comes after what reads them.
Workload memory_workload();
std::vector<Workload> query_workloads();
Workload recovery_workload();
std::vector<Workload> change_workloads();
std::vector<Workload> pgbench_workloads();

}  // namespace mmrel::bench
