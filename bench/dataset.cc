#include "dataset.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "client/text.h"

namespace mmrel::bench {
namespace {

using client::cat;

std::string parent_key(const Options& options, const std::string& number) {
  return options.variant ? cat({"'customer-' || lpad(", number, "::text, 9, '0')"})
                         : cat({number, "::int"});
}

// In the variant, one value in twenty is null.
std::string nullable(const Options& options, int salt, const std::string& value) {
  return options.variant ? cat({"CASE WHEN ", draw(salt, 20), " > 1 THEN ", value, " END"}) : value;
}

std::string timestamp(const Options& options, int salt) {
  if (!options.variant) return "";
  return cat({", timestamp '2020-01-01' + ", draw(salt, 100'000'000), " * interval '1 second'"});
}

}  // namespace

std::string draw(int salt, int64_t bound) {
  return cat({"(abs(hashint8extended(n, ", salt, ") % ", bound, ") + 1)"});
}

std::string series(int64_t rows) { return cat({" FROM generate_series(1, ", rows, ") n"}); }

int64_t scaled(const Contest& contest, int64_t size) {
  return std::llround(contest.options().scale * static_cast<double>(size));
}

int64_t run_length(const Contest& contest, int64_t at_full_scale) {
  return std::clamp<int64_t>(scaled(contest, at_full_scale), 1, at_full_scale);
}

void load_parent_and_child(Contest& contest) {
  if (!contest.first_use("parent")) return;
  const Options& options = contest.options();
  const int64_t parents = scaled(contest, kParents);
  const int64_t children = scaled(contest, kChildren);

  contest.run_on_both(
      options.variant
          ? "CREATE TABLE parent (id text, grp int, name text, since timestamp);"
            "CREATE TABLE child (id bigint, parent_id text, qty int, price numeric(12, 2),"
            " sold timestamp)"
          : "CREATE TABLE parent (id int, grp int, name text);"
            "CREATE TABLE child (id bigint, parent_id int, qty int, price bigint)");
  contest.run_on_both(
      cat({"INSERT INTO parent SELECT ", parent_key(options, "n"), ", ",
           nullable(options, 1, draw(2, 50)), ", ", nullable(options, 3, "'name ' || n"),
           timestamp(options, 4), series(parents)}));
  contest.run_on_both(cat(
      {"INSERT INTO child SELECT n, ", nullable(options, 5, parent_key(options, draw(6, parents))),
       ", ", nullable(options, 7, draw(8, 50)), ", ", draw(9, 100'000),
       options.variant ? " * 0.01" : "", timestamp(options, 10), series(children)}));
  // Built after the load, a btree is as dense as it can be.
  contest.run_on_both(
      "ALTER TABLE parent ADD PRIMARY KEY (id);"
      "ALTER TABLE child ADD PRIMARY KEY (id);"
      "CREATE INDEX ON child (parent_id);"
      "ALTER TABLE child ADD FOREIGN KEY (parent_id) REFERENCES parent");

  contest.heap().run(
      cat({"CREATE TABLE bench_input.drawn AS SELECT n, ", parent_key(options, draw(11, parents)),
           " AS parent_id, ", draw(12, children), " AS child_id",
           series(scaled(contest, kDrawnKeys)), "; ALTER TABLE drawn ADD PRIMARY KEY (n)"}));
  contest.settle({"parent", "child", "drawn"});
}

void load_profile(Contest& contest) {
  load_parent_and_child(contest);
  if (!contest.first_use("profile")) return;
  const int64_t rows = scaled(contest, kParents);
  contest.run_on_both(cat({"CREATE TABLE profile AS SELECT ", parent_key(contest.options(), "n"),
                           " AS id, ", draw(15, 1000), " AS score", series(rows), " ORDER BY ",
                           draw(16, rows), ", n; ALTER TABLE profile ADD PRIMARY KEY (id)"}));
  contest.settle({"profile"});
}

void load_unindexed(Contest& contest) {
  load_parent_and_child(contest);
  if (!contest.first_use("bare_parent")) return;
  contest.run_on_both(
      "CREATE TABLE bare_parent AS TABLE parent; CREATE TABLE bare_child AS TABLE child");
  contest.settle({"bare_parent", "bare_child"});
}

void load_keyed(Contest& contest, const KeyedTable& table) {
  if (!contest.first_use(table.name)) return;
  const int64_t rows = scaled(contest, kParents);
  const auto key_of = [&](const std::string& number) {
    return cat({" FROM (SELECT n, ", number, " AS k", series(rows), ") numbers"});
  };
  const std::string insert =
      cat({"INSERT INTO ", table.name, " SELECT ", table.key, ", ", draw(14, 50), key_of("n")});
  contest.run_on_both(cat({"CREATE TABLE ", table.name, " (key ", table.type, ", grp int)"}));
  if (table.filling == Filling::kByBuild) contest.run_on_both(insert);
  for (Side* side : {&contest.heap(), &contest.mmrel()}) {
    side->run(cat({"CREATE UNIQUE INDEX ", table.name, "_key ON ", table.name, " USING ",
                   side == &contest.heap() ? "btree" : table.method, " (key)"}));
  }
  if (table.filling == Filling::kByInserts) contest.run_on_both(insert);
  const std::string drawn = table.name + "_drawn";
  contest.heap().run(
      cat({"CREATE TABLE bench_input.", drawn, " (n int PRIMARY KEY, key ", table.type,
           "); INSERT INTO ", drawn, " SELECT n, ", table.key, key_of(draw(13, rows))}));
  contest.settle({table.name, drawn});
}

}  // namespace mmrel::bench
