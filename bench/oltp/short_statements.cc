// Everyday short statements on the application's tables, each in a loop in PL/pgSQL.

#include "client/text.h"
#include "dataset.h"
#include "oltp/procedures.h"
#include "reports/application.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr Family kShortStatements = {"short statements on the application", 3.5};

// Each sample takes the next rows of `wanted`, so that it does not find them in the CPU's caches.
constexpr int kSamplesOfWanted = 20;

int64_t statements_per_sample(const Contest& contest) { return run_length(contest, 10'000); }

std::vector<std::string> changed_tables() {
  std::vector<std::string> tables = application_tables();
  tables.insert(tables.end(), {"scores", "sessions", "jobs", "cart_lines"});
  return tables;
}

void load_short_tables(Contest& contest) {
  load_application(contest);
  if (!contest.first_use("short statements")) return;
  contest.run_on_both(
      client::replace_all(with_sizes(contest, read_sql("short_tables.sql")), ":wanted",
                          std::to_string(kSamplesOfWanted * statements_per_sample(contest))));
  contest.run_on_both("ANALYZE wanted, monthly_events");
  contest.settle(changed_tables());
}

Figures loop_over(Contest& contest, const NamedSql& statement) {
  load_short_tables(contest);
  contest.run_on_both(cat({R"(
    CREATE OR REPLACE PROCEDURE short_statement(INOUT total bigint = 0)
    LANGUAGE plpgsql AS $$
    DECLARE
      w wanted;
      got bigint;
    BEGIN
      FOR w IN TABLE now_wanted LOOP )",
                           statement.sql, R"(
        total := total + coalesce(got, 0);
      END LOOP;
    END $$)"}));
  const bool writes = statement.sql.find("INSERT") != std::string::npos ||
                      statement.sql.find("UPDATE") != std::string::npos;
  const int64_t count = statements_per_sample(contest);
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    if (writes) contest.prepare(side, changed_tables());
    const int64_t first = side.next_seed() % kSamplesOfWanted * count + 1;
    side.run(
        cat({"TRUNCATE now_wanted; INSERT INTO now_wanted SELECT * FROM wanted WHERE n BETWEEN ",
             first, " AND ", first + count - 1, " ORDER BY n"}));
    const Sample sample = time_call(side, "short_statement()");
    return Sample{sample.cost / static_cast<double>(count), sample.answer};
  })};
}

}  // namespace

std::vector<Workload> short_statement_workloads() {
  std::vector<Workload> workloads;
  for (const NamedSql& statement : read_named_sql("bench/oltp/short_statements.sql")) {
    workloads.push_back({"short-" + statement.name, "short: " + statement.title, 2,
                         [statement](Contest& contest) { return loop_over(contest, statement); },
                         Runs::kByDefault, &kShortStatements});
  }
  return workloads;
}

}  // namespace mmrel::bench
