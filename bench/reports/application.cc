#include "reports/application.h"

#include <regex>

#include "client/text.h"
#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

constexpr Family kApplication = {"reports on the application", 5};

}  // namespace

std::string with_sizes(const Contest& contest, const std::string& sql) {
  return client::replace_all(
      client::replace_all(sql, ":users", std::to_string(scaled(contest, 300'000))), ":events",
      std::to_string(scaled(contest, 2'000'000)));
}

std::vector<std::string> application_tables() {
  std::vector<std::string> tables = {"users", "events"};
  for (int month = 1; month <= 12; month++)
    tables.push_back(client::cat({"monthly_events_", month}));
  return tables;
}

void load_application(Contest& contest) {
  if (!contest.first_use("application")) return;
  contest.run_on_both(with_sizes(contest, read_file("bench/reports/application_tables.sql")));
  contest.run_on_both("ANALYZE monthly_events");
  contest.settle(application_tables());
}

std::vector<NamedSql> read_named_sql(const std::string& path) {
  const std::string text = read_file(path);
  const std::regex piece("-- ([a-z-]+): (.*)\n((?:(?!-- ).+\n)+)");
  std::vector<NamedSql> pieces;
  for (std::sregex_iterator found(text.begin(), text.end(), piece), end; found != end; ++found)
    pieces.push_back({found->str(1), found->str(2), found->str(3)});
  return pieces;
}

std::vector<Workload> application_workloads() {
  std::vector<Workload> workloads;
  for (const NamedSql& report : read_named_sql("bench/reports/application_reports.sql")) {
    workloads.push_back({"report-" + report.name, "report: " + report.title, 2,
                         [sql = report.sql](Contest& contest) {
                           load_application(contest);
                           return Figures{contest.time(with_sizes(contest, sql))};
                         },
                         Runs::kByDefault, &kApplication});
  }
  return workloads;
}

}  // namespace mmrel::bench
