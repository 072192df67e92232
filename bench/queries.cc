// Workloads that only read.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

Figures time_query(Contest& contest, const std::string& sql,
                   const std::vector<std::string>& tables = {"parent", "child", "drawn"}) {
  contest.refresh_heap(tables);
  return {contest.time(sql)};
}

std::function<Figures(Contest&)> query(const std::string& sql) {
  return [sql](Contest& contest) {
    load_parent_and_child(contest);
    return time_query(contest, sql);
  };
}

Figures join_keys(Contest& contest) {
  load_profile(contest);
  return time_query(contest,
                    "SELECT count(*), sum(grp), sum(score) FROM parent JOIN profile USING (id)",
                    {"parent", "profile"});
}

Figures join_unindexed(Contest& contest) {
  load_unindexed(contest);
  return time_query(contest,
                    "SELECT count(*), sum(grp), sum(qty)"
                    " FROM bare_child JOIN bare_parent ON bare_parent.id = parent_id",
                    {"bare_parent", "bare_child"});
}

// Each side's planner may use the server's default of two workers.
std::function<Figures(Contest&)> in_parallel(const std::function<Figures(Contest&)>& run) {
  return [run](Contest& contest) {
    contest.run_on_both("SET max_parallel_workers_per_gather = 2");
    Figures figures = run(contest);
    contest.run_on_both("SET max_parallel_workers_per_gather = 0");
    return figures;
  };
}

// Runs `lookup` on a table for each of the first drawn keys, and insists that each run uses the
// index.
Figures time_lookups(Contest& contest, const std::string& table, const std::string& index,
                     const std::string& drawn, int64_t keys, const std::string& lookup) {
  const std::string sql =
      cat({"SELECT count(*), sum(found.grp) FROM ", drawn, " drawn, LATERAL (", "SELECT grp FROM ",
           table, " WHERE ", lookup, ") found WHERE n <= ", scaled(contest, keys)});
  // Few keys repeat, so a cache of results would only slow both sides down.
  contest.run_on_both("SET enable_memoize = off");
  for (Side* side : {&contest.heap(), &contest.mmrel()}) {
    const std::string plan = side->run("EXPLAIN (COSTS off) " + sql).text();
    if (plan.find("Nested Loop") == std::string::npos ||
        (plan.find("Index Scan using " + index) == std::string::npos &&
         plan.find("Index Name: " + index) == std::string::npos)) {
      throw std::runtime_error(cat({side->method(), " does not probe ", index, ":\n", plan}));
    }
  }
  Figures figures = time_query(contest, sql, {table, drawn});
  contest.run_on_both("RESET enable_memoize");
  return figures;
}

// OFFSET 0 keeps the planner from turning the lookups into another kind of join.
Figures probe_parents(Contest& contest) {
  load_parent_and_child(contest);
  return time_lookups(contest, "parent", "parent_pkey", "drawn", kDrawnKeys,
                      "id = drawn.parent_id OFFSET 0");
}

Figures probe_keyed(Contest& contest, const KeyedTable& table, int64_t keys = kDrawnKeys / 2) {
  load_keyed(contest, table);
  return time_lookups(contest, table.name, table.name + "_key", table.name + "_drawn", keys,
                      "key = drawn.key OFFSET 0");
}

std::function<Figures(Contest&)> probe(const KeyedTable& table, int64_t keys = kDrawnKeys / 2) {
  return [=](Contest& contest) { return probe_keyed(contest, table, keys); };
}

// With the first of these collations that the server has.
std::function<Figures(Contest&)> probe_collated(const std::string& name, const std::string& key,
                                                const std::string& collations) {
  return [=](Contest& contest) {
    const std::string collation =
        contest.heap()
            .run(cat({"SELECT name FROM unnest(ARRAY[", collations,
                      ", 'POSIX']) WITH ORDINALITY listed (name, place)"
                      " JOIN pg_collation ON collname = name ORDER BY place LIMIT 1"}))
            .rows()
            .at(0);
    Figures figures = probe_keyed(contest, {name, cat({"text COLLATE \"", collation, "\""}), key});
    figures.note = "collation " + collation;
    return figures;
  };
}

Figures scan_ranges(Contest& contest) {
  load_parent_and_child(contest);
  return time_lookups(contest, "parent", "parent_pkey", "drawn", 20'000,
                      "id >= drawn.parent_id ORDER BY id LIMIT 100");
}

// A leaderboard, on which heap answers from its index alone.
std::function<Figures(Contest&)> on_board(const std::string& lookup, int64_t keys) {
  return [=](Contest& contest) {
    load_parent_and_child(contest);
    if (contest.first_use("board")) {
      contest.run_on_both(
          cat({"CREATE TABLE board AS SELECT n AS player, ", draw(15, scaled(contest, kParents)),
               "::int AS points", series(scaled(contest, kParents)),
               "; CREATE INDEX ON board (points)"}));
      contest.settle({"board"});
    }
    return time_query(contest,
                      cat({"SELECT count(*), sum(found) FROM drawn, LATERAL (", lookup,
                           ") lookup (found) WHERE n <= ", scaled(contest, keys)}),
                      {"board", "drawn"});
  };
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
  const std::string word = "left(md5(k::text), 20)";
  const std::string cyrillic = "translate(" + word + ", '0123456789abcdef', 'абвгдежзиклмнопр')";
  const std::string alike = "'customer-' || lpad(k::text, 9, '0')";
  const std::string clustered = "'site ' || k % 4 || '/catalogue/items/' || k";
  const auto aggregate = query("SELECT count(*), sum(price) FROM child WHERE qty <= 25");
  const auto group = query("SELECT qty, count(*), sum(price) FROM child GROUP BY qty ORDER BY qty");
  const auto join =
      query("SELECT count(*), sum(grp), sum(qty) FROM child JOIN parent ON parent.id = parent_id");
  return {
      {"probe-key", "key probes from a lateral join", 3, probe_parents},
      {"probe-hash", "the same with a hash index", 4,
       probe({"hashed", "int", "k", "hash"}, kDrawnKeys)},
      {"probe-text", "text key probes", 3, probe({"word", "text", word})},
      {"probe-text-hash", "the same with a hash index", 3,
       probe({"hashed_word", "text", word, "hash"})},
      {"probe-text-alike", "text keys that begin alike", 3, probe({"alike", "text", alike})},
      {"probe-text-clusters", "text keys with one of four long starts", 3,
       probe({"clustered", "text", clustered})},
      {"probe-text-grown", "the same in an index filled by inserts", 3,
       probe({"grown", "text", clustered, "btree", Filling::kByInserts})},
      {"probe-text-bytes", "the same in the C collation", 3,
       probe_collated("bytewise", clustered, "'C'")},
      {"probe-text-cyrillic", "text keys in Cyrillic", 3, probe({"cyrillic", "text", cyrillic})},
      {"probe-text-long", "the same, 100 letters long, by inserts", 1,
       probe(
           {"long_cyrillic", "text", "repeat(" + cyrillic + ", 5)", "btree", Filling::kByInserts})},
      {"probe-text-icu", "text keys in an ICU collation", 3,
       probe_collated("icu", word, "'en-x-icu'")},
      {"probe-text-icu-clusters", "the same with one of four long starts", 2,
       probe_collated("icu_clustered", clustered, "'en-x-icu'")},
      {"probe-numeric", "numeric key probes", 1, probe({"amount", "numeric", "k * 0.01"})},
      {"range", "100-row range scans", 3, scan_ranges},
      {"range-keys", "the same, reading only the key", 3,
       on_board("SELECT points FROM board WHERE points >= parent_id ORDER BY points LIMIT 100",
                20'000)},
      {"range-count", "count(*) of 1,000 rows by an index", 2,
       on_board("SELECT count(*) FROM board WHERE points BETWEEN parent_id AND parent_id + 999",
                4'000)},
      {"range-page", "a page after an OFFSET of up to 2,000", 2,
       on_board("SELECT points FROM board ORDER BY points DESC LIMIT 20 OFFSET parent_id % 2000",
                4'000)},
      {"range-group", "GROUP BY the key of 1,000 rows", 2,
       on_board("SELECT count(*) FROM board WHERE points BETWEEN parent_id AND parent_id + 999"
                " GROUP BY points",
                2'000)},
      {"aggregate", "filter and aggregate", 10, aggregate},
      {"group", "GROUP BY, 50 groups", 8, group},
      {"join-link", "foreign-key join", 10, join},
      {"join-merge", "key-to-key join", 5, join_keys},
      {"join-hash", "join with no index", 4, join_unindexed},
      {"distinct", "DISTINCT", 4,
       query("SELECT count(*), sum(price) FROM (SELECT DISTINCT price FROM child) prices")},
      {"parallel-aggregate", "with workers: filter and aggregate", 1, in_parallel(aggregate)},
      {"parallel-group", "with workers: GROUP BY", 1, in_parallel(group)},
      {"parallel-link", "with workers: foreign-key join", 1, in_parallel(join)},
      {"parallel-merge", "with workers: key-to-key join", 1, in_parallel(join_keys)},
      {"parallel-hash", "with workers: join with no index", 1, in_parallel(join_unindexed)},
      {"plpgsql-select", "single-row SELECT in PL/pgSQL", 2.5, select_in_procedure},
  };
}

}  // namespace mmrel::bench
