// Runs the same work on heap and on mmrel tables in one server, and prints the ratios.

#include <algorithm>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <vector>

#include "contest.h"
#include "join_study.h"
#include "options.h"
#include "plot.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

std::vector<Workload> choose_workloads(const Options& options) {
  std::vector<Workload> workloads{memory_workload()};
  const auto add = [&](const std::vector<Workload>& more) {
    workloads.insert(workloads.end(), more.begin(), more.end());
  };
  add(query_workloads());
  if (!options.crash_command.empty()) add(recovery_workloads());
  add(change_workloads());
  add({file_workload()});
  add(file_space_workloads());
  add(shrinking_workloads());
  add(pgbench_workloads());
  add(debit_credit_workloads());
  add(order_entry_workloads());
  add(contention_workloads());
  add(locking_workloads());
  add(warehouse_workloads());
  add(application_workloads());
  add(short_statement_workloads());
  add(tpch_workloads());
  add(chinook_workloads());
  add(sysbench_workloads());
  add(context_workloads());
  add(cliff_workloads());
  add(endurance_workloads());
  add(scale_workloads());
  add(eviction_workloads());
  if (!options.crash_command.empty()) {
    add(recycling_workloads());
    add(shared_scan_workloads());
  }
  if (!options.standby_command.empty()) add(standby_workloads());

  for (const std::string& prefix : options.only) {
    if (std::none_of(workloads.begin(), workloads.end(),
                     [&](const Workload& workload) { return workload.name.starts_with(prefix); })) {
      throw client::UsageError("no workload's name starts with " + prefix);
    }
  }
  std::erase_if(workloads, [&](const Workload& workload) {
    if (options.only.empty()) return workload.runs == Runs::kWhenNamed && !options.list;
    return !options.selects(workload.name);
  });
  for (Workload& workload : workloads) {
    if (options.defaults && workload.family != nullptr) workload.target = kAtMostATenthSlower;
  }
  return workloads;
}

void run(const Options& options) {
  const std::vector<Workload> workloads = choose_workloads(options);
  if (options.list) {
    for (const Workload& workload : workloads) {
      const bool left_out = workload.runs == Runs::kWhenNamed && options.only.empty();
      std::cout << std::left << std::setw(28) << workload.name << workload.title
                << (left_out ? " (only when named)" : "") << "\n";
    }
    return;
  }
  Contest contest(options);
  if (!options.join_plot.empty()) return run_join_study(contest);
  print_heading(contest);
  std::vector<Bar> bars;
  std::vector<Figures> members;
  for (const Workload& workload : workloads) {
    try {
      const Figures figures = workload.run(contest);
      print_figures(workload, figures);
      if (const Family* family = workload.family) {
        members.push_back(figures);
        if (&workload != &workloads.back() && (&workload + 1)->family == family) continue;
        bars.push_back({family->title, print_family(*family, std::exchange(members, {}), options)});
      } else if (figures.unit == Unit::kSeconds) {
        bars.push_back({workload.title, figures.costs.heap / figures.costs.mmrel});
      }
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(workload.name + ": " + error.what());
    }
  }
  if (options.plot.empty()) return;
  std::ofstream plot(options.plot);
  draw_bars("How many times as fast as a fully cached heap table, in the same server", bars, plot);
  if (!plot.flush()) throw std::runtime_error("could not write " + options.plot);
}

}  // namespace
}  // namespace mmrel::bench

int main(int argc, char** argv) {
  try {
    mmrel::bench::run(mmrel::bench::parse_options({argc, argv}));
    return 0;
  } catch (const mmrel::client::UsageError& error) {
    std::cerr << "bench: " << error.what() << "\n" << mmrel::bench::kUsage;
    return 2;
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << "\n";
    return 1;
  }
}
