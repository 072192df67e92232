// Many clients on one row or one table. Commits are asynchronous, so that they wait for each other
// and not for the disk.

#include <map>

#include "client/text.h"
#include "dataset.h"
#include "oltp/lock_counts.h"
#include "pgbench_driver.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

struct Crowd {
  std::string table;
  std::string create;
  std::string script;
  // Gives a number that each transaction raises by one.
  std::string progress;
};

// The runs are timed, so that a client can starve. The sides then do unequal amounts of work, and
// each is checked against pgbench's log.
Figures time_crowd(Contest& contest, const Crowd& crowd, int clients) {
  contest.run_on_both(crowd.create);
  contest.settle({crowd.table});
  const PgbenchJob job{.arguments = cat({"-T ", run_length(contest, 2)}),
                       .script = crowd.script,
                       .settings = kAsynchronous,
                       .clients = clients};
  PgbenchRounds rounds;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, {crowd.table});
    const double before = side.number(crowd.progress);
    const PgbenchRun& run = rounds.add(side, run_pgbench(contest, side, job));
    const auto stored = static_cast<int64_t>(side.number(crowd.progress) - before);
    if (stored != std::ssize(run.transactions)) {
      throw std::runtime_error(cat({side.method(), " shows ", stored, " of ",
                                    run.transactions.size(), " committed transactions"}));
    }
    return Sample{1 / run.rate, {}};
  });
  contest.run_on_both("DROP TABLE " + crowd.table);
  return {.costs = costs, .note = rounds.fairness_note()};
}

std::function<Figures(Contest&)> few_and_many(const Crowd& crowd) {
  return [crowd](Contest& contest) {
    const Figures few = time_crowd(contest, crowd, 2);
    const Figures many = time_crowd(contest, crowd, 64);
    return Figures{.costs = many.costs, .note = cat({few.note, "\n", many.note})};
  };
}

// Each insert's transaction stays open for a round trip, so that the locks on the parent overlap.
Figures time_hot_parent(Contest& contest) {
  contest.run_on_both(
      "CREATE TABLE hot_parent (id int PRIMARY KEY, name text);"
      "INSERT INTO hot_parent SELECT n, 'name ' || n FROM generate_series(1, 1000) n;"
      "CREATE TABLE hot_child (id bigserial PRIMARY KEY, parent_id int REFERENCES hot_parent,"
      " qty int)");
  const std::vector<std::string> tables{"hot_parent", "hot_child"};
  contest.settle(tables);
  const PgbenchJob job{.arguments = cat({"-t ", run_length(contest, 1000)}),
                       .script =
                           "\\set qty random(1, 50)\n"
                           "BEGIN;\n"
                           "INSERT INTO hot_child (parent_id, qty) VALUES (1, :qty);\n"
                           "COMMIT;",
                       .settings = kAsynchronous,
                       .clients = 8};
  const std::string wal_position = "SELECT pg_current_wal_insert_lsn() - '0/0'";
  const std::string multixacts = "SELECT mxid_age('1')";

  PgbenchRounds rounds;
  std::map<std::string, std::string> last_round;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, tables);
    const LockCounts locks = LockCounts::read(side, "hot_parent");
    const double wal_before = side.number(wal_position);
    const double multixacts_before = side.number(multixacts);
    const PgbenchRun& run = rounds.add(side, run_pgbench(contest, side, job));
    const double wal = side.number(wal_position) - wal_before;
    std::string& note = last_round[side.method()];
    note = cat({side.method(), ": ",
                format(wal / static_cast<double>(run.transactions.size()), Unit::kBytes),
                " of WAL per insert; ",
                static_cast<int64_t>(side.number(multixacts) - multixacts_before),
                " MultiXacts in ", run.transactions.size(), " inserts"});
    if (&side == &contest.mmrel()) {
      note += "; " + LockCounts::read(side, "hot_parent").since(locks).describe();
    }
    return Sample{1 / run.rate, side.run("SELECT count(*), sum(qty) FROM hot_child").text()};
  });
  contest.run_on_both("DROP TABLE hot_child, hot_parent");
  return {
      .costs = costs,
      .note = client::join({rounds.latency_note(), last_round["heap"], last_round["mmrel"]}, "\n")};
}

}  // namespace

std::vector<Workload> contention_workloads() {
  const Crowd row{.table = "hot_row",
                  .create =
                      "CREATE TABLE hot_row (id int PRIMARY KEY, hits bigint);"
                      "INSERT INTO hot_row VALUES (1, 0)",
                  .script = "UPDATE hot_row SET hits = hits + 1 WHERE id = 1",
                  .progress = "SELECT hits FROM hot_row"};
  const Crowd table{
      .table = "hot_table",
      .create = "CREATE TABLE hot_table (id bigserial PRIMARY KEY, client int, message text)",
      .script = "INSERT INTO hot_table (client, message) VALUES (:client_id, 'something happened')",
      .progress = "SELECT count(*) FROM hot_table"};
  return {
      {"contention-row", "64 clients update one row", kNoTarget, few_and_many(row)},
      {"contention-insert", "64 clients insert into one table", kNoTarget, few_and_many(table)},
      {"contention-parent", "8 clients insert under one parent", kNoTarget, time_hot_parent},
  };
}

}  // namespace mmrel::bench
