// Large jobs, each at a tenth of its size and at the whole. A step's growth is its cost for one
// unit of the whole job over that in the tenth, so 1 means that it grows as the job does.

#include <iomanip>
#include <sstream>

#include "client/text.h"
#include "crash.h"
#include "dataset.h"
#include "pgbench_driver.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int64_t kSizeRatio = 10;

enum class Extra { kNone, kWeighAfter, kCrashBefore };

// In the SQL, size() is the size of the job.
struct Step {
  std::string title;
  std::string sql;
  Extra extra = Extra::kNone;
};

struct Job {
  int64_t size;
  std::vector<Step> steps;
};

struct Line {
  std::string title;
  Unit unit;
  Costs costs;
};

// Runs a statement, in which %1$s is a number from 1 to the size, in a transaction for each number.
std::string for_each_number(const std::string& statement) {
  return cat({"DO $do$ BEGIN FOR n IN 1..size() LOOP EXECUTE format($$", statement,
              "$$, n); COMMIT; END LOOP; END $do$"});
}

double weigh(Side& side) {
  return side.number(side.method() == "heap"
                         ? "SELECT sum(pg_total_relation_size(oid)) FROM pg_class"
                           " WHERE relnamespace = 'bench_heap'::regnamespace AND relname ~ "
                           "'^scaled' AND relkind = 'r'"
                         : "SELECT sum(total_bytes + link_bytes + control_bytes) FROM mmrel.tables"
                           " WHERE table_name::text ~ '^scaled'");
}

std::vector<Line> run_job(Contest& contest, const Job& job, int64_t size) {
  contest.heap().run(
      cat({"CREATE OR REPLACE FUNCTION bench_input.size() RETURNS int IMMUTABLE"
           " LANGUAGE sql RETURN ",
           size}));
  std::vector<Line> lines;
  for (const Step& step : job.steps) {
    if (step.extra == Extra::kCrashBefore) {
      if (contest.options().crash_command.empty()) continue;
      crash(contest);
    }
    contest.run_on_both("SET synchronous_commit = off");
    const auto run = [&](Side& side) {
      const Stopwatch watch;
      const client::Result result = side.run(step.sql);
      return Sample{watch.seconds(), result.tag() + result.text()};
    };
    const Sample heap = run(contest.heap());
    const Sample mmrel = run(contest.mmrel());
    require_equal_answers(heap.answer, mmrel.answer);
    lines.push_back({step.title, Unit::kSeconds, {heap.cost, mmrel.cost}});
    if (step.extra == Extra::kWeighAfter) {
      lines.push_back({"  then on disk, and in memory",
                       Unit::kBytes,
                       {weigh(contest.heap()), weigh(contest.mmrel())}});
    }
  }
  return lines;
}

Figures describe_growth(const std::vector<Line>& tenth, const std::vector<Line>& whole) {
  Figures figures{.costs = {0, 0}};
  std::ostringstream note;
  for (size_t at = 0; at < whole.size(); at++) {
    const auto& [title, unit, costs] = whole[at];
    if (unit == Unit::kSeconds) {
      figures.costs = {figures.costs.heap + costs.heap, figures.costs.mmrel + costs.mmrel};
    }
    note << std::left << std::setw(38) << title << std::right << std::setw(11)
         << format(costs.heap, unit) << std::setw(11) << format(costs.mmrel, unit) << "   growth "
         << format(costs.heap / tenth[at].costs.heap / kSizeRatio, Unit::kFactor) << ", "
         << format(costs.mmrel / tenth[at].costs.mmrel / kSizeRatio, Unit::kFactor) << "\n";
  }
  figures.note = note.str();
  return figures;
}

std::function<Figures(Contest&)> grow(const Job& job) {
  return [job](Contest& contest) {
    const int64_t size = scaled(contest, job.size);
    const std::vector<Line> tenth = run_job(contest, job, size / kSizeRatio);
    const std::vector<Line> whole = run_job(contest, job, size);
    contest.run_on_both("RESET synchronous_commit");
    return describe_growth(tenth, whole);
  };
}

// Each client does the same work, so the job grows with their number.
Figures grow_clients(Contest& contest) {
  constexpr int kClients = 200;
  contest.run_on_both(
      "CREATE TABLE scaled (id int PRIMARY KEY, balance bigint);"
      "INSERT INTO scaled SELECT generate_series(1, 100000), 0");
  contest.settle({"scaled"});
  const auto run = [&](int clients) -> std::vector<Line> {
    const PgbenchJob job{.arguments = cat({"-t ", run_length(contest, 500)}),
                         .script =
                             "\\set id random(1, 100000)\n"
                             "UPDATE scaled SET balance = balance + 1 WHERE id = :id;\n"
                             "SELECT balance FROM scaled WHERE id = :id;",
                         .settings = kAsynchronous,
                         .clients = clients};
    const Costs costs = contest.measure(1, [&](Side& side) {
      const PgbenchRun done = run_pgbench(contest, side, job);
      return Sample{static_cast<double>(done.transactions.size()) / done.rate,
                    side.run("SELECT sum(balance) FROM scaled").text()};
    });
    return {{"500 updates and reads each", Unit::kSeconds, costs}};
  };
  const std::vector<Line> tenth = run(kClients / kSizeRatio);
  const std::vector<Line> whole = run(kClients);
  contest.run_on_both("DROP TABLE scaled");
  return describe_growth(tenth, whole);
}

Job many_tables() {
  return {
      10'000,
      {{"create", for_each_number("CREATE TABLE scaled_%1$s (id int PRIMARY KEY, note text)"),
        Extra::kWeighAfter},
       {"insert ten rows in each",
        for_each_number(
            "INSERT INTO scaled_%1$s SELECT i, md5(i::text) FROM generate_series(1, 10) i"),
        Extra::kWeighAfter},
       {"update a row of each", for_each_number("UPDATE scaled_%1$s SET note = '' WHERE id = 5")},
       {"read a row of each", for_each_number("SELECT note FROM scaled_%1$s WHERE id = 5")},
       {"the same after a crash", for_each_number("SELECT note FROM scaled_%1$s WHERE id = 5"),
        Extra::kCrashBefore},
       {"truncate", for_each_number("TRUNCATE scaled_%1$s")},
       {"drop", for_each_number("DROP TABLE scaled_%1$s")}}};
}

Job many_partitions() {
  const auto for_keys = [](const std::string& statement) {
    return cat(
        {"DO $$ BEGIN FOR n IN 0..size() * 10 - 1 LOOP ", statement, "; COMMIT; END LOOP; END $$"});
  };
  return {
      1'000,
      {{"create the parent",
        "CREATE TABLE scaled (id int PRIMARY KEY, hits int) PARTITION BY RANGE (id)"},
       {"create partitions", for_each_number("CREATE TABLE scaled_%1$s PARTITION OF scaled FOR "
                                             "VALUES FROM ((%1$s - 1) * 1000) TO (%1$s * 1000)")},
       {"insert 1,000 rows in each",
        "INSERT INTO scaled SELECT generate_series(0, size() * 1000 - 1), 0", Extra::kWeighAfter},
       {"analyze", "ANALYZE scaled"},
       {"aggregate", "SELECT count(*), sum(id) FROM scaled WHERE hits = 0"},
       {"ten reads for each", for_keys("PERFORM hits FROM scaled WHERE id = n * 100")},
       {"ten updates for each", for_keys("UPDATE scaled SET hits = hits + 1 WHERE id = n * 100")},
       {"ten upserts for each", for_keys("INSERT INTO scaled VALUES (n * 100, 1) ON CONFLICT (id) "
                                         "DO UPDATE SET hits = scaled.hits + 1")},
       {"create an index", "CREATE INDEX ON scaled (hits)"},
       {"drop", "DROP TABLE scaled"}}};
}

constexpr const char* kCreateScaled =
    "CREATE TABLE scaled (id bigint PRIMARY KEY, grp int, amount bigint)";
constexpr const char* kFillScaled =
    "INSERT INTO scaled SELECT i, hashint4(i) & 1048575, i FROM (SELECT generate_series(1, size()) "
    "i) s";

Job many_rows() {
  return {50'000'000,
          {{"create", kCreateScaled},
           {"insert", kFillScaled, Extra::kWeighAfter},
           {"create a second index", "CREATE INDEX ON scaled (grp)", Extra::kWeighAfter},
           {"vacuum and analyze", "VACUUM ANALYZE scaled"},
           {"aggregate", "SELECT count(*), sum(amount) FROM scaled WHERE amount > size() / 2"},
           {"look up a fiftieth",
            "SELECT sum((SELECT amount FROM scaled WHERE id = abs(hashint4(i) % size())))"
            " FROM generate_series(1, size() / 50) i"},
           {"drop", "DROP TABLE scaled"}}};
}

Job many_changes() {
  return {
      10'000'000,
      {{"create", kCreateScaled},
       {"insert", kFillScaled, Extra::kWeighAfter},
       {"update, uncommitted", "BEGIN; UPDATE scaled SET amount = amount + 1", Extra::kWeighAfter},
       {"commit", "COMMIT"},
       {"update the keys, and roll back", "BEGIN; UPDATE scaled SET id = -id; ROLLBACK"},
       {"aggregate", "SELECT count(*), sum(amount) FROM scaled"},
       {"delete", "DELETE FROM scaled"},
       {"drop", "DROP TABLE scaled"}}};
}

}  // namespace

std::vector<Workload> scale_workloads() {
  return {
      {"scale-tables", "10,000 small tables", kNoTarget, grow(many_tables()), Runs::kWhenNamed},
      {"scale-partitions", "a table of 1,000 partitions", kNoTarget, grow(many_partitions()),
       Runs::kWhenNamed},
      {"scale-clients", "200 connections", kNoTarget, grow_clients, Runs::kWhenNamed},
      {"scale-changes", "transactions of 10 million changes", kNoTarget, grow(many_changes()),
       Runs::kWhenNamed},
      {"scale-rows", "50 million rows", kNoTarget, grow(many_rows()), Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
