// Prints the table of results, a line as soon as it is known.
#pragma once

#include "contest.h"
#include "workload.h"

namespace mmrel::bench {

std::string format(double value, Unit unit);
std::string format_rate(double per_second);

void print_heading(Contest& contest);
void print_figures(const Workload& workload, const Figures& figures);
// Returns the geometric mean of the ratios.
double print_family(const Family& family, const std::vector<Figures>& members,
                    const Options& options);

}  // namespace mmrel::bench
