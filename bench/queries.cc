// Workloads that only read.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::Cat;

Figures TimeQuery(Contest& contest, const std::string& sql) {
  contest.RefreshHeap({"parent", "child", "drawn"});
  return {contest.Measure(contest.options().rounds, [&](Side& side) {
    const Stopwatch watch;
    const client::Result result = side.Run(sql);
    return Sample{watch.seconds(), result.text()};
  })};
}

std::function<Figures(Contest&)> Query(const std::string& sql) {
  return [sql](Contest& contest) {
    LoadParentAndChild(contest);
    return TimeQuery(contest, sql);
  };
}

// Runs `lookup` for each of the first drawn keys, and insists that each run descends the index.
Figures TimeLookups(Contest& contest, int64_t keys, const std::string& lookup,
                    const std::string& index) {
  LoadParentAndChild(contest);
  const std::string sql = Cat({"SELECT count(*), sum(found.grp) FROM drawn, LATERAL (", lookup,
                               ") found WHERE n <= ", Scaled(contest, keys)});
  // Few keys repeat, so a cache of results would only slow both sides down.
  contest.RunOnBoth("SET enable_memoize = off");
  for (Side* side : {&contest.heap(), &contest.mmrel()}) {
    const std::string plan = side->Run("EXPLAIN (COSTS off) " + sql).text();
    if (plan.find("Nested Loop") == std::string::npos ||
        plan.find("Index Scan using " + index) == std::string::npos) {
      throw std::runtime_error(Cat({side->method(), " does not probe ", index, ":\n", plan}));
    }
  }
  Figures figures = TimeQuery(contest, sql);
  contest.RunOnBoth("RESET enable_memoize");
  return figures;
}

// OFFSET 0 keeps the planner from turning the lookups into another kind of join.
Figures ProbeParents(Contest& contest) {
  return TimeLookups(contest, kDrawnKeys,
                     "SELECT grp FROM parent WHERE id = drawn.parent_id OFFSET 0", "parent_pkey");
}

Figures ProbeWords(Contest& contest) {
  LoadWords(contest);
  return TimeLookups(contest, kDrawnKeys / 2,
                     "SELECT grp FROM word w WHERE w.word = drawn.word OFFSET 0", "word_pkey");
}

Figures ScanRanges(Contest& contest) {
  return TimeLookups(contest, 20'000,
                     "SELECT grp FROM parent WHERE id >= drawn.parent_id ORDER BY id LIMIT 100",
                     "parent_pkey");
}

Figures SelectInProcedure(Contest& contest) {
  LoadParentAndChild(contest);
  contest.RunOnBoth(Cat({R"(
    CREATE FUNCTION select_rows() RETURNS bigint LANGUAGE plpgsql AS $$
    DECLARE
      key parent.id%TYPE;
      found_grp int;
      total bigint := 0;
    BEGIN
      FOR key IN SELECT parent_id FROM drawn WHERE n <= )",
                         Scaled(contest, 100'000), R"( LOOP
        SELECT grp INTO found_grp FROM parent WHERE id = key;
        total := total + coalesce(found_grp, 0);
      END LOOP;
      RETURN total;
    END $$)"}));
  return TimeQuery(contest, "SELECT select_rows()");
}

}  // namespace

std::vector<Workload> QueryWorkloads() {
  return {
      {"probe-key", "key probes from a lateral join", 3, ProbeParents},
      {"probe-text", "text key probes from a lateral join", 2, ProbeWords},
      {"range", "100-row range scans", 2, ScanRanges},
      {"aggregate", "filter and aggregate", 10,
       Query("SELECT count(*), sum(price) FROM child WHERE qty <= 25")},
      {"group", "GROUP BY, 50 groups", 8,
       Query("SELECT qty, count(*), sum(price) FROM child GROUP BY qty ORDER BY qty")},
      {"join", "foreign-key join", 10,
       Query(
           "SELECT count(*), sum(grp), sum(qty) FROM child JOIN parent ON parent.id = parent_id")},
      {"distinct", "DISTINCT", 4,
       Query("SELECT count(*), sum(price) FROM (SELECT DISTINCT price FROM child) prices")},
      {"plpgsql-select", "single-row SELECT in PL/pgSQL", 2.5, SelectInProcedure},
  };
}

}  // namespace mmrel::bench
