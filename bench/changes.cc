// Workloads that write. The time includes the commit.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::Cat;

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

Figures TimeChange(Contest& contest, const Change& change) {
  // This recycles WAL files, which are slow to create. The round that does not count pays for the
  // full-page images.
  contest.heap().Run("CHECKPOINT");
  return {contest.Measure(contest.options().rounds, [&](Side& side) {
    if (!change.reset.empty()) side.Run(change.reset);
    if (&side == &contest.heap()) contest.RefreshHeap(change.tables);
    const Stopwatch watch;
    const std::string tag = side.Run(change.sql, change.input).tag();
    const double seconds = watch.seconds();
    return Sample{seconds, Cat({tag, ": ", side.Run(change.check).text()})};
  })};
}

Figures Copy(Contest& contest) {
  LoadParentAndChild(contest);
  contest.RunOnBoth("CREATE TABLE copied (LIKE parent, PRIMARY KEY (id))");
  contest.Settle({"copied"});
  // Rows in key order are btree's best case.
  Figures figures = TimeChange(
      contest, {.reset = "TRUNCATE copied",
                .sql = "COPY copied FROM STDIN",
                .input = contest.heap().CopyOut("COPY (TABLE parent ORDER BY id) TO STDOUT"),
                .check = "SELECT count(*), sum(hashtext(c::text)) FROM copied c"});
  contest.RunOnBoth("DROP TABLE copied");
  return figures;
}

Figures InsertReferences(Contest& contest) {
  LoadParentAndChild(contest);
  contest.RunOnBoth(
      "CREATE TABLE sale (LIKE child, PRIMARY KEY (id), FOREIGN KEY (parent_id) REFERENCES "
      "parent)");
  contest.Settle({"sale"});
  Figures figures = TimeChange(
      contest, {.tables = {"parent"},
                .reset = "TRUNCATE sale",
                .sql = Cat({"INSERT INTO sale SELECT n, parent_id, 1, n FROM drawn WHERE n <= ",
                            Scaled(contest, 50'000)}),
                .check = "SELECT count(*), sum(hashtext(s::text)) FROM sale s"});
  contest.RunOnBoth("DROP TABLE sale");
  return figures;
}

// Every round changes the same rows. The first leaves room in heap's pages, so the timed rounds
// enjoy heap-only updates.
Figures UpdateInProcedure(Contest& contest) {
  LoadParentAndChild(contest);
  contest.RunOnBoth(Cat({R"(
    CREATE PROCEDURE update_rows() LANGUAGE plpgsql AS $$
    DECLARE
      key parent.id%TYPE;
    BEGIN
      FOR key IN SELECT parent_id FROM drawn WHERE n <= )",
                         Scaled(contest, 50'000), R"( LOOP
        UPDATE parent SET grp = grp % 50 + 1 WHERE id = key;
      END LOOP;
    END $$)"}));
  return TimeChange(contest, {.tables = {"parent"},
                              .sql = "CALL update_rows()",
                              .check = "SELECT sum(hashtext(id::text)::bigint * grp) FROM parent"});
}

Figures UpdateSomeChildren(Contest& contest) {
  LoadParentAndChild(contest);
  return TimeChange(contest, {.tables = {"child"},
                              .sql = "UPDATE child SET price = price + 1 WHERE id % 10 = 0",
                              .check = "SELECT count(*), sum(price * (id % 97)) FROM child"});
}

Figures UpdateAllParents(Contest& contest) {
  LoadParentAndChild(contest);
  return TimeChange(contest, {.tables = {"parent"},
                              .sql = "UPDATE parent SET grp = grp % 50 + 1",
                              .check = "SELECT sum(hashtext(id::text)::bigint * grp) FROM parent"});
}

}  // namespace

std::vector<Workload> ChangeWorkloads() {
  return {
      {"copy", "COPY into a table with a primary key", 2, Copy},
      {"insert", "inserts that check a foreign key", 5, InsertReferences},
      {"plpgsql-update", "single-row UPDATE in PL/pgSQL", 3, UpdateInProcedure},
      {"update-tenth", "bulk update of a tenth of child", 2, UpdateSomeChildren},
      {"update-all", "bulk update of all of parent", 2, UpdateAllParents},
  };
}

}  // namespace mmrel::bench
