// Workloads that write. The time includes the commit.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

struct Change {
  // Heap's tables to vacuum before each round.
  std::vector<std::string> tables{};
  // Runs before each round, outside the timing.
  std::string reset{};
  std::string sql;
  std::string input{};
  // Gives the answer, outside the timing.
  std::string check;
};

Figures time_change(Contest& contest, const Change& change) {
  // This recycles WAL files, which are slow to create. The round that does not count pays for the
  // full-page images.
  contest.heap().run("CHECKPOINT");
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    if (!change.reset.empty()) side.run(change.reset);
    if (&side == &contest.heap()) contest.refresh_heap(change.tables);
    contest.finish_background_work();
    const Stopwatch watch;
    const std::string tag = side.run(change.sql, change.input).tag();
    const double seconds = watch.seconds();
    return Sample{seconds, cat({tag, ": ", side.run(change.check).text()})};
  })};
}

Figures time_copy(Contest& contest) {
  load_parent_and_child(contest);
  contest.run_on_both("CREATE TABLE copied (LIKE parent, PRIMARY KEY (id))");
  contest.settle({"copied"});
  // Rows in key order are btree's best case.
  Figures figures = time_change(
      contest, {.reset = "TRUNCATE copied",
                .sql = "COPY copied FROM STDIN",
                .input = contest.heap().copy_out("COPY (TABLE parent ORDER BY id) TO STDOUT"),
                .check = "SELECT count(*), sum(hashtext(c::text)) FROM copied c"});
  contest.run_on_both("DROP TABLE copied");
  return figures;
}

Figures insert_references(Contest& contest) {
  load_parent_and_child(contest);
  contest.run_on_both(
      "CREATE TABLE sale (LIKE child, PRIMARY KEY (id), FOREIGN KEY (parent_id) REFERENCES "
      "parent)");
  contest.settle({"sale"});
  Figures figures = time_change(
      contest, {.tables = {"parent"},
                .reset = "TRUNCATE sale",
                .sql = cat({"INSERT INTO sale SELECT n, parent_id, 1, n FROM drawn WHERE n <= ",
                            scaled(contest, 50'000)}),
                .check = "SELECT count(*), sum(hashtext(s::text)) FROM sale s"});
  contest.run_on_both("DROP TABLE sale");
  return figures;
}

// Every round changes the same rows. The first leaves room in heap's pages, so the timed rounds
// enjoy heap-only updates.
Figures update_in_procedure(Contest& contest) {
  load_parent_and_child(contest);
  contest.run_on_both(cat({R"(
    CREATE PROCEDURE update_rows() LANGUAGE plpgsql AS $$
    DECLARE
      key parent.id%TYPE;
    BEGIN
      FOR key IN SELECT parent_id FROM drawn WHERE n <= )",
                           scaled(contest, 50'000), R"( LOOP
        UPDATE parent SET grp = grp % 50 + 1 WHERE id = key;
      END LOOP;
    END $$)"}));
  return time_change(contest,
                     {.tables = {"parent"},
                      .sql = "CALL update_rows()",
                      .check = "SELECT sum(hashtext(id::text)::bigint * grp) FROM parent"});
}

Figures update_some_children(Contest& contest) {
  load_parent_and_child(contest);
  return time_change(contest, {.tables = {"child"},
                               .sql = "UPDATE child SET price = price + 1 WHERE id % 10 = 0",
                               .check = "SELECT count(*), sum(price * (id % 97)) FROM child"});
}

Figures update_all_parents(Contest& contest) {
  load_parent_and_child(contest);
  return time_change(contest,
                     {.tables = {"parent"},
                      .sql = "UPDATE parent SET grp = grp % 50 + 1",
                      .check = "SELECT sum(hashtext(id::text)::bigint * grp) FROM parent"});
}

}  // namespace

std::vector<Workload> change_workloads() {
  return {
      {"copy", "COPY into a table with a primary key", 2, time_copy},
      {"insert", "inserts that check a foreign key", 5, insert_references},
      {"plpgsql-update", "single-row UPDATE in PL/pgSQL", 3, update_in_procedure},
      {"update-tenth", "bulk update of a tenth of child", 2, update_some_children},
      {"update-all", "bulk update of all of parent", 2, update_all_parents},
  };
}

}  // namespace mmrel::bench
