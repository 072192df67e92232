#include "report.h"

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

std::string format(double value, Unit unit) {
  constexpr double kMegabyte = 1024 * 1024;
  switch (unit) {
    case Unit::kSeconds:
      return value < 1e-3 ? fixed(value * 1e6, 1, " us") : fixed(value * 1e3, 1, " ms");
    case Unit::kBytes:
      return value < kMegabyte ? fixed(value, 0, " B") : fixed(value / kMegabyte, 1, " MB");
    case Unit::kRowsPerSecond:
      return fixed(value / 1e6, 1, " M/s");
  }
  return {};
}

void print_line(const std::string& title, const std::string& heap, const std::string& mmrel,
                const std::string& ratio, const std::string& target, const char* verdict) {
  std::cout << std::left << std::setw(40) << title << std::right << std::setw(11) << heap
            << std::setw(11) << mmrel << std::setw(12) << ratio << std::setw(9) << target << verdict
            << std::endl;
}

}  // namespace

void print_heading(Contest& contest) {
  const Options& options = contest.options();
  std::cout << "PostgreSQL " << contest.heap().run("SHOW server_version").text() << ", "
            << scaled(contest, kParents) << " parents, " << scaled(contest, kChildren)
            << " children" << (options.variant ? ", text keys and nulls" : "") << "\nMedians of "
            << options.rounds
            << " interleaved rounds, answers compared; heap is cached and vacuumed\n\n";
  print_line("", "heap", "mmrel", "heap/mmrel", "target", "");
}

void print_figures(const Workload& workload, const Figures& figures) {
  const auto [heap, mmrel] = figures.costs;
  const bool is_rate = figures.unit == Unit::kRowsPerSecond;
  const double score = is_rate ? mmrel : heap / mmrel;
  const char* verdict = score >= workload.target ? "  met" : "";
  if (is_rate) {
    print_line(workload.title, "", format(mmrel, figures.unit), "",
               format(workload.target, figures.unit), verdict);
  } else {
    print_line(workload.title, format(heap, figures.unit), format(mmrel, figures.unit),
               fixed(score, 2, "x"), fixed(workload.target, 1, "x"), verdict);
  }
  if (!figures.note.empty()) std::cout << "  " << figures.note << std::endl;
}

}  // namespace mmrel::bench
