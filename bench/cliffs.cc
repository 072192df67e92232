// Work on which a table could pause or fall far behind heap: churn, large values, rollbacks, and
// the head of a queue.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int64_t kChurnRows = 5'000'000;

// The table is swept twice. The figure is a worst case, so it comes from one run and is no median.
Figures slowest_write(Contest& contest) {
  const int64_t rows = scaled(contest, kChurnRows);
  contest.run_on_both(
      cat({"CREATE TABLE churn AS SELECT n::bigint AS id, hashint4(n::int) AS k,"
           " hashint4(n::int + 7) AS h",
           series(rows), R"(;
    ALTER TABLE churn ADD PRIMARY KEY (id);
    CREATE INDEX ON churn (k);
    CREATE INDEX ON churn USING hash (h);
    CREATE PROCEDURE churn(size int, INOUT slowest float8) LANGUAGE plpgsql AS $$
    DECLARE
      began timestamptz;
    BEGIN
      FOR i IN 1..size / 10 * 3 LOOP
        began := clock_timestamp();
        DELETE FROM churn WHERE id = i;
        INSERT INTO churn VALUES (size + i, hashint4(size + i), hashint4(size + i + 7));
        COMMIT;
        slowest := greatest(slowest, extract(epoch FROM clock_timestamp() - began));
      END LOOP;
    END $$)"}));
  contest.settle({"churn"});
  const auto run = [&](Side& side) {
    side.run("CHECKPOINT");
    side.run("SET synchronous_commit = off");
    const double slowest = side.number(cat({"CALL churn(", rows, ", 0)"}));
    side.run("RESET synchronous_commit");
    return Sample{slowest, side.run("SELECT count(*), sum(id + k + h) FROM churn").text()};
  };
  const Sample heap = run(contest.heap());
  const Sample mmrel = run(contest.mmrel());
  require_equal_answers(heap.answer, mmrel.answer);
  contest.run_on_both("DROP TABLE churn; DROP PROCEDURE churn");
  return {{heap.cost, mmrel.cost}, Unit::kSeconds, "the target is below 50 ms"};
}

// Each round makes the table `cliff` anew.
struct Cliff {
  const char* name;
  const char* title;
  std::string setup;
  std::string sql;
};

Figures time_cliff(Contest& contest, const Cliff& cliff) {
  contest.run_on_both(
      "SET synchronous_commit = off;"
      "CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.m = 1; RETURN new; "
      "END'");
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    side.run(cliff.setup + "; ANALYZE cliff");
    contest.prepare(side, {"cliff"});
    const Stopwatch watch;
    const std::string result = side.run(cliff.sql).text();
    const double seconds = watch.seconds();
    const std::string answer =
        result + side.run("SELECT count(*), sum(k), sum(n), sum(m) FROM cliff").text();
    side.run("DROP TABLE cliff");
    return Sample{seconds, answer};
  });
  contest.run_on_both("DROP FUNCTION touch; RESET synchronous_commit");
  return {costs};
}

std::string repeated(int times, const std::string& statements) {
  return cat({"DO $$ BEGIN FOR i IN 1..", times, " LOOP ", statements, "; END LOOP; END $$"});
}

// Rows whose `body` has 32 bytes for each of `digests`, and does not compress.
std::string table_of(int rows, int digests) {
  return cat(
      {"CREATE TABLE cliff (id int PRIMARY KEY, k int, n int, m int, body text);"
       "CREATE INDEX ON cliff (k);"
       "INSERT INTO cliff SELECT n, n, 0, 0, (SELECT string_agg(md5(n::text), '')",
       series(digests), ")", series(rows)});
}

std::vector<Cliff> cliffs() {
  const std::string wide = table_of(10'000, 300);
  const std::string megabyte = table_of(1, 32'000);
  return {
      {"sort", "a sort of 10,000 values of 10 kB", wide,
       "SELECT sum(octet_length(body)) FROM (TABLE cliff ORDER BY hashint4(id) OFFSET 0) s"},
      {"cte", "a CTE of those, joined to itself", wide,
       "WITH c AS MATERIALIZED (TABLE cliff) SELECT count(*) FROM c a JOIN c b USING (id)"},
      {"trigger", "updates beside 1 MB, under a trigger",
       megabyte + "; CREATE TRIGGER touch BEFORE UPDATE ON cliff FOR EACH ROW EXECUTE FUNCTION "
                  "touch()",
       repeated(2000, "UPDATE cliff SET n = n + 1 WHERE id = 1; COMMIT")},
      {"key", "key updates beside 1 MB", megabyte,
       repeated(2000, "UPDATE cliff SET k = k + 1 WHERE id = 1; COMMIT")},
      {"rollback", "key updates that are rolled back", table_of(1000, 1),
       repeated(5000,
                "BEGIN UPDATE cliff SET k = k + 1 WHERE id = 1; RAISE 'undone';"
                " EXCEPTION WHEN raise_exception THEN END")},
      {"head", "a queue's head after a large DELETE",
       table_of(300'000, 1) + "; DELETE FROM cliff WHERE id < 30000",
       repeated(5000, "PERFORM sum(n) FROM (TABLE cliff ORDER BY id LIMIT 50) s")},
  };
}

}  // namespace

std::vector<Workload> cliff_workloads() {
  std::vector<Workload> workloads = {
      {"cliff-churn", "the slowest write under churn", kNoTarget, slowest_write, Runs::kWhenNamed}};
  for (const Cliff& cliff : cliffs()) {
    workloads.push_back({cat({"cliff-", cliff.name}), cliff.title, kAtMostATenthSlower,
                         [cliff](Contest& contest) { return time_cliff(contest, cliff); },
                         Runs::kWhenNamed});
  }
  return workloads;
}

}  // namespace mmrel::bench
