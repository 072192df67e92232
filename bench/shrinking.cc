// The memory of tables that have lost rows, or never had many.

#include <chrono>
#include <thread>

#include "client/text.h"
#include "dataset.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

// Nothing touches the table after the delete.
Figures measure_after_delete(Contest& contest, const std::string& share) {
  constexpr int kRows = 1000000;
  constexpr int kSeconds = 3;
  const std::string row_bytes = "SELECT row_bytes FROM mmrel.table_usage('thinned')";
  Side& side = contest.mmrel();
  side.run(
      cat({"CREATE TABLE thinned (id int PRIMARY KEY, note text) WITH (autovacuum_enabled = off);"
           "INSERT INTO thinned SELECT i, md5(i::text) FROM generate_series(1, ",
           scaled(contest, kRows), ") i"}));
  const double before = side.number(row_bytes);
  side.run(cat({"SELECT setseed(0); DELETE FROM thinned WHERE random() < ", share}));
  std::this_thread::sleep_for(std::chrono::seconds(kSeconds));
  const double after = side.number(row_bytes);
  side.run("DROP TABLE thinned");
  return {{0, after / before},
          Unit::kShare,
          cat({format(after, Unit::kBytes), " of ", format(before, Unit::kBytes), ", after ",
               kSeconds, " s without VACUUM"})};
}

Figures measure_small_table(Contest& contest, int rows, const std::string& key) {
  contest.run_on_both(cat({"CREATE TABLE small (id int ", key, ", n int);",
                           "INSERT INTO small SELECT i, i FROM generate_series(1, ", rows, ") i"}));
  const Costs bytes = {contest.heap().number("SELECT pg_total_relation_size('small')"),
                       contest.mmrel().number("SELECT total_bytes + control_bytes FROM mmrel.tables"
                                              " WHERE table_name = 'small'::regclass")};
  contest.run_on_both("DROP TABLE small");
  return {bytes, Unit::kBytes};
}

}  // namespace

std::vector<Workload> shrinking_workloads() {
  return {{"delete-half", "memory of rows, after half are deleted", 0.6,
           [](Contest& contest) { return measure_after_delete(contest, "0.5"); }},
          {"delete-most", "memory of rows, after nine tenths are deleted", 0.15,
           [](Contest& contest) { return measure_after_delete(contest, "0.9"); }},
          {"small-table", "memory, 100 rows without a key", 1,
           [](Contest& contest) { return measure_small_table(contest, 100, ""); }},
          {"empty-table", "memory, a primary key and no rows", 1,
           [](Contest& contest) { return measure_small_table(contest, 0, "PRIMARY KEY"); }}};
}

}  // namespace mmrel::bench
