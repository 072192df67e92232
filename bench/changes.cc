// Workloads that write. The time includes the commit.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int64_t kSingleRows = 200'000;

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
    contest.prepare(side, change.tables);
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

// Each round fills a table anew, and runs a statement for a quarter as many keys as it has rows.
// They are distinct, and drawn from the `keys` that begin at `first_key`.
Figures change_single_rows(Contest& contest, const std::string& statement, int64_t first_key,
                           int64_t keys) {
  const int64_t rows = scaled(contest, kSingleRows);
  contest.run_on_both(
      "CREATE TABLE single (id bigint PRIMARY KEY, qty int, name text);"
      "CREATE PROCEDURE change_rows(keys bigint[]) LANGUAGE plpgsql AS $$ DECLARE key bigint;"
      " BEGIN FOREACH key IN ARRAY keys LOOP " +
      statement + "; END LOOP; END $$");
  const std::string fill =
      cat({"TRUNCATE single; INSERT INTO single SELECT n, 1, 'name'", series(rows)});
  contest.run_on_both(fill);
  contest.settle({"single"});
  contest.heap().run(
      cat({"CREATE TABLE bench_input.single_keys AS SELECT (array_agg(n - 1 + ", first_key,
           " ORDER BY ", draw(17, keys), ", n))[1:", (rows + 3) / 4, "] AS keys", series(keys)}));
  Figures figures =
      time_change(contest, {.tables = {"single"},
                            .reset = fill,
                            .sql = "DO $$ DECLARE chosen bigint[] := (TABLE single_keys); BEGIN"
                                   " CALL change_rows(chosen); END $$",
                            .check = "SELECT count(*), sum(hashtext(s::text)) FROM single s"});
  contest.run_on_both("DROP TABLE single; DROP PROCEDURE change_rows");
  contest.heap().run("DROP TABLE single_keys");
  return figures;
}

Figures insert_single_rows(Contest& contest) {
  const int64_t rows = scaled(contest, kSingleRows);
  return change_single_rows(contest, "INSERT INTO single VALUES (key, 1, 'name')", rows + 1, rows);
}

Figures upsert_single_rows(Contest& contest) {
  return change_single_rows(contest,
                            "INSERT INTO single VALUES (key, 1, 'name')"
                            " ON CONFLICT (id) DO UPDATE SET qty = single.qty + excluded.qty",
                            1, 2 * scaled(contest, kSingleRows));
}

Figures delete_single_rows(Contest& contest) {
  return change_single_rows(contest, "DELETE FROM single WHERE id = key", 1,
                            scaled(contest, kSingleRows));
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
      {"row-insert", "single-row INSERT in PL/pgSQL", kNoTarget, insert_single_rows},
      {"row-upsert", "single-row upsert in PL/pgSQL", kNoTarget, upsert_single_rows},
      {"row-delete", "single-row DELETE in PL/pgSQL", kNoTarget, delete_single_rows},
      {"update-tenth", "bulk update of a tenth of child", 2, update_some_children},
      {"update-all", "bulk update of all of parent", 2, update_all_parents},
  };
}

}  // namespace mmrel::bench
