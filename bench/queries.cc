// Workloads that only read.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

Figures time_query(Contest& contest, const std::string& sql) {
  contest.refresh_heap({"parent", "child", "drawn"});
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    const Stopwatch watch;
    const client::Result result = side.run(sql);
    return Sample{watch.seconds(), result.text()};
  })};
}

std::function<Figures(Contest&)> query(const std::string& sql) {
  return [sql](Contest& contest) {
    load_parent_and_child(contest);
    return time_query(contest, sql);
  };
}

// Runs `lookup` for each of the first drawn keys, and insists that each run descends the index.
Figures time_lookups(Contest& contest, int64_t keys, const std::string& lookup,
                     const std::string& index) {
  load_parent_and_child(contest);
  const std::string sql = cat({"SELECT count(*), sum(found.grp) FROM drawn, LATERAL (", lookup,
                               ") found WHERE n <= ", scaled(contest, keys)});
  // Few keys repeat, so a cache of results would only slow both sides down.
  contest.run_on_both("SET enable_memoize = off");
  for (Side* side : {&contest.heap(), &contest.mmrel()}) {
    const std::string plan = side->run("EXPLAIN (COSTS off) " + sql).text();
    if (plan.find("Nested Loop") == std::string::npos ||
        plan.find("Index Scan using " + index) == std::string::npos) {
      throw std::runtime_error(cat({side->method(), " does not probe ", index, ":\n", plan}));
    }
  }
  Figures figures = time_query(contest, sql);
  contest.run_on_both("RESET enable_memoize");
  return figures;
}

// OFFSET 0 keeps the planner from turning the lookups into another kind of join.
Figures probe_parents(Contest& contest) {
  return time_lookups(contest, kDrawnKeys,
                      "SELECT grp FROM parent WHERE id = drawn.parent_id OFFSET 0", "parent_pkey");
}

Figures probe_words(Contest& contest) {
  load_words(contest);
  return time_lookups(contest, kDrawnKeys / 2,
                      "SELECT grp FROM word w WHERE w.word = drawn.word OFFSET 0", "word_pkey");
}

Figures scan_ranges(Contest& contest) {
  return time_lookups(contest, 20'000,
                      "SELECT grp FROM parent WHERE id >= drawn.parent_id ORDER BY id LIMIT 100",
                      "parent_pkey");
}

Figures select_in_procedure(Contest& contest) {
  load_parent_and_child(contest);
  contest.run_on_both(cat({R"(
    CREATE FUNCTION select_rows() RETURNS bigint LANGUAGE plpgsql AS $$
    DECLARE
      key parent.id%TYPE;
      found_grp int;
      total bigint := 0;
    BEGIN
      FOR key IN SELECT parent_id FROM drawn WHERE n <= )",
                           scaled(contest, 100'000), R"( LOOP
        SELECT grp INTO found_grp FROM parent WHERE id = key;
        total := total + coalesce(found_grp, 0);
      END LOOP;
      RETURN total;
    END $$)"}));
  return time_query(contest, "SELECT select_rows()");
}

}  // namespace

std::vector<Workload> query_workloads() {
  return {
      {"probe-key", "key probes from a lateral join", 3, probe_parents},
      {"probe-text", "text key probes from a lateral join", 2, probe_words},
      {"range", "100-row range scans", 2, scan_ranges},
      {"aggregate", "filter and aggregate", 10,
       query("SELECT count(*), sum(price) FROM child WHERE qty <= 25")},
      {"group", "GROUP BY, 50 groups", 8,
       query("SELECT qty, count(*), sum(price) FROM child GROUP BY qty ORDER BY qty")},
      {"join", "foreign-key join", 10,
       query(
           "SELECT count(*), sum(grp), sum(qty) FROM child JOIN parent ON parent.id = parent_id")},
      {"distinct", "DISTINCT", 4,
       query("SELECT count(*), sum(price) FROM (SELECT DISTINCT price FROM child) prices")},
      {"plpgsql-select", "single-row SELECT in PL/pgSQL", 2.5, select_in_procedure},
  };
}

}  // namespace mmrel::bench
