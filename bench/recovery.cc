// What it costs to get tables back after a crash. The worker is off, or it would load them before
// the clock starts.

#include "client/text.h"
#include "crash.h"
#include "dataset.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

Figures measure_load(Contest& contest) {
  load_parent_and_child(contest);
  std::vector<double> rates;
  after_crashes(contest, [&] {
    // The count needs every row, and the maximum needs the primary key.
    const Costs load =
        time_on_both(contest, "SELECT count(*), (SELECT max(id) FROM parent) FROM parent");
    rates.push_back(static_cast<double>(scaled(contest, kParents)) / load.mmrel);
    time_on_both(contest, "SELECT sum(hashtext(p::text)) FROM parent p");
  });
  return {{0, median(rates)},
          Unit::kRowsPerSecond,
          "one statement, the worker off; from images in the operating system's cache"};
}

Figures measure_first_answer(Contest& contest) {
  load_parent_and_child(contest);
  contest.run_on_both(
      "CREATE TABLE small (id int PRIMARY KEY, name text);"
      "INSERT INTO small SELECT n, 'name ' || n FROM generate_series(1, 1000) n");
  contest.settle({"small"});

  std::vector<double> heap_rows;
  std::vector<double> rows;
  std::vector<double> lookups;
  std::vector<double> reloads;
  after_crashes(contest, [&] {
    // Which row comes first is up to the access method.
    const Costs row = time_on_both(contest, "SELECT price > 0 FROM child LIMIT 1");
    heap_rows.push_back(row.heap);
    rows.push_back(row.mmrel);
    lookups.push_back(time_on_both(contest, "SELECT name FROM small WHERE id = 500").mmrel);
    const Costs rest =
        time_on_both(contest, "SELECT count(*), (SELECT max(id) FROM child) FROM child");
    reloads.push_back(row.mmrel + rest.mmrel);
  });
  contest.run_on_both("DROP TABLE small");
  return {{median(heap_rows), median(rows)},
          Unit::kSeconds,
          cat({"LIMIT 1 on child, the worker off; all of child with its key takes ",
               format(median(reloads), Unit::kSeconds), ", ",
               format(median(reloads) / median(rows), Unit::kFactor),
               " that; a lookup in a small table ", format(median(lookups), Unit::kSeconds)})};
}

}  // namespace

std::vector<Workload> recovery_workloads() {
  return {
      {"recovery-load", "load after a crash, with a primary key", 5e6, measure_load},
      {"recovery-first", "first answer after a crash", kNoTarget, measure_first_answer},
  };
}

}  // namespace mmrel::bench
