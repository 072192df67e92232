#include "report.h"

#include <iomanip>
#include <iostream>
#include <sstream>

#include "dataset.h"

namespace mmrel::bench {
namespace {

std::string Fixed(double value, int decimals, const char* suffix) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value << suffix;
  return text.str();
}

std::string Format(double value, Unit unit) {
  constexpr double kMegabyte = 1024 * 1024;
  switch (unit) {
    case Unit::kSeconds:
      return value < 1e-3 ? Fixed(value * 1e6, 1, " us") : Fixed(value * 1e3, 1, " ms");
    case Unit::kBytes:
      return value < kMegabyte ? Fixed(value, 0, " B") : Fixed(value / kMegabyte, 1, " MB");
    case Unit::kRowsPerSecond:
      return Fixed(value / 1e6, 1, " M/s");
  }
  return {};
}

void PrintLine(const std::string& title, const std::string& heap, const std::string& mmrel,
               const std::string& ratio, const std::string& target, const char* verdict) {
  std::cout << std::left << std::setw(40) << title << std::right << std::setw(11) << heap
            << std::setw(11) << mmrel << std::setw(12) << ratio << std::setw(9) << target << verdict
            << std::endl;
}

}  // namespace

void PrintHeading(Contest& contest) {
  const Options& options = contest.options();
  std::cout << "PostgreSQL " << contest.heap().Run("SHOW server_version").text() << ", "
            << Scaled(contest, kParents) << " parents, " << Scaled(contest, kChildren)
            << " children" << (options.variant ? ", text keys and nulls" : "") << "\nMedians of "
            << options.rounds
            << " interleaved rounds, answers compared; heap is cached and vacuumed\n\n";
  PrintLine("", "heap", "mmrel", "heap/mmrel", "target", "");
}

void PrintFigures(const Workload& workload, const Figures& figures) {
  const auto [heap, mmrel] = figures.costs;
  const bool is_rate = figures.unit == Unit::kRowsPerSecond;
  const double score = is_rate ? mmrel : heap / mmrel;
  const char* verdict = score >= workload.target ? "  met" : "";
  if (is_rate) {
    PrintLine(workload.title, "", Format(mmrel, figures.unit), "",
              Format(workload.target, figures.unit), verdict);
  } else {
    PrintLine(workload.title, Format(heap, figures.unit), Format(mmrel, figures.unit),
              Fixed(score, 2, "x"), Fixed(workload.target, 1, "x"), verdict);
  }
  if (!figures.note.empty()) std::cout << "  " << figures.note << std::endl;
}

}  // namespace mmrel::bench
