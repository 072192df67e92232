#include "report.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <sstream>

#include "dataset.h"

namespace mmrel::bench {
namespace {

std::string fixed(double value, int decimals, const char* suffix) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value << suffix;
  return text.str();
}

void print_line(const std::string& title, const std::string& heap, const std::string& mmrel,
                const std::string& ratio, const std::string& target, const char* verdict) {
  std::cout << std::left << std::setw(40) << title << std::right << std::setw(11) << heap
            << std::setw(11) << mmrel << std::setw(12) << ratio << std::setw(9) << target << verdict
            << std::endl;
}

}  // namespace

std::string format(double value, Unit unit) {
  constexpr double kMegabyte = 1024 * 1024;
  switch (unit) {
    case Unit::kSeconds:
      return value < 1e-3 ? fixed(value * 1e6, 1, " us") : fixed(value * 1e3, 1, " ms");
    case Unit::kBytes:
      if (value < 10 * 1024) return fixed(value, 0, " B");
      return value < kMegabyte ? fixed(value / 1024, 0, " kB") : fixed(value / kMegabyte, 1, " MB");
    case Unit::kRowsPerSecond:
      return fixed(value / 1e6, 1, " M/s");
    case Unit::kShare:
      return fixed(100 * value, 1, "%");
    case Unit::kFactor:
      return fixed(value, 1, "x");
  }
  return {};
}

std::string format_rate(double per_second) { return fixed(per_second, 0, "/s"); }

void print_heading(Contest& contest) {
  const Options& options = contest.options();
  std::cout << "PostgreSQL " << contest.heap().run("SHOW server_version").text() << ", "
            << scaled(contest, kParents) << " parents, " << scaled(contest, kChildren)
            << " children" << (options.variant ? ", text keys and nulls" : "") << ", "
            << contest.heap()
                   .run("SELECT datcollate FROM pg_database WHERE datname = current_database()")
                   .text()
            << (options.defaults ? ", default settings" : "") << "\nMedians of " << options.rounds
            << " interleaved rounds, answers compared; heap is cached and vacuumed,\n"
               "and mmrel's worker has finished before each timing\n\n";
  print_line("", "heap", "mmrel", "heap/mmrel", "target", "");
}

void print_figures(const Workload& workload, const Figures& figures) {
  const auto [heap, mmrel] = figures.costs;
  const Unit unit = figures.unit;
  const bool compared = unit == Unit::kSeconds || unit == Unit::kBytes;
  const bool more_is_better = compared || unit == Unit::kRowsPerSecond;
  const double score = compared ? heap / mmrel : mmrel;
  const bool has_target = workload.target != kNoTarget;
  const bool met = more_is_better ? score >= workload.target : score <= workload.target;
  print_line(workload.title, compared ? format(heap, unit) : "", format(mmrel, unit),
             compared ? fixed(score, 2, "x") : "",
             has_target ? format(workload.target, compared ? Unit::kFactor : unit) : "",
             has_target && met ? "  met" : "");
  if (figures.rival)
    std::cout << "  " << figures.rival->first << ": " << format(figures.rival->second, unit)
              << "\n";
  std::istringstream note(figures.note);
  for (std::string line; std::getline(note, line);) std::cout << "  " << line << std::endl;
}

double print_family(const Family& family, const std::vector<Figures>& members,
                    const Options& options) {
  const auto print = [&](const std::string& title, double target, auto cost_of_peer) {
    double logarithms = 0;
    double worst = HUGE_VAL;
    for (const Figures& member : members) {
      const double ratio = cost_of_peer(member) / member.costs.mmrel;
      logarithms += std::log(ratio);
      worst = std::min(worst, ratio);
    }
    const double mean = std::exp(logarithms / static_cast<double>(members.size()));
    const bool has_target = target != kNoTarget;
    print_line(title, "", "", fixed(mean, 2, "x"), has_target ? fixed(target, 1, "x") : "",
               has_target && mean >= target ? "  met" : "");
    std::cout << "  geometric mean of " << members.size() << "; the worst is "
              << fixed(worst, 2, "x") << std::endl;
    return mean;
  };
  const double mean = print(family.title, options.defaults ? kNoTarget : family.target,
                            [](const Figures& member) { return member.costs.heap; });
  if (const auto& rival = members.front().rival) {
    print(family.title + (" against " + rival->first), kNoTarget,
          [](const Figures& member) { return member.rival->second; });
  }
  return mean;
}

}  // namespace mmrel::bench
