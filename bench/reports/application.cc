// Everyday reports on an application's users and events.

#include <regex>

#include "client/text.h"
#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

constexpr Family kApplication = {"reports on the application", 5};

std::string with_sizes(const Contest& contest, const std::string& sql) {
  return client::replace_all(
      client::replace_all(sql, ":users", std::to_string(scaled(contest, 300'000))), ":events",
      std::to_string(scaled(contest, 2'000'000)));
}

void load_application(Contest& contest) {
  if (!contest.first_use("application")) return;
  contest.run_on_both(with_sizes(contest, read_file("bench/reports/application_tables.sql")));
  std::vector<std::string> tables = {"users", "events"};
  for (int month = 1; month <= 12; month++)
    tables.push_back(client::cat({"monthly_events_", month}));
  contest.run_on_both("ANALYZE monthly_events");
  contest.settle(tables);
}

}  // namespace

// In the file, each report follows a line "-- name: title".
std::vector<Workload> application_workloads() {
  const std::string reports = read_file("bench/reports/application_reports.sql");
  const std::regex report("-- ([a-z-]+): (.*)\n([^;]*);");
  std::vector<Workload> workloads;
  for (std::sregex_iterator found(reports.begin(), reports.end(), report), end; found != end;
       ++found) {
    workloads.push_back({"report-" + found->str(1), "report: " + found->str(2), 2,
                         [sql = found->str(3)](Contest& contest) {
                           load_application(contest);
                           return Figures{contest.time(with_sizes(contest, sql))};
                         },
                         Runs::kByDefault, &kApplication});
  }
  return workloads;
}

}  // namespace mmrel::bench
