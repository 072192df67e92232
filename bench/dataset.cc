#include "dataset.h"

#include <cmath>
#include <string>

#include "client/text.h"

namespace mmrel::bench {
namespace {

using client::Cat;

// SQL for a number from 1 to `bound` that looks random but depends only on column n and the salt.
std::string Draw(int salt, int64_t bound) {
  return Cat({"(abs(hashint8extended(n, ", salt, ") % ", bound, ") + 1)"});
}

std::string Series(int64_t rows) { return Cat({" FROM generate_series(1, ", rows, ") n"}); }

// The variant's keys share their first bytes, and words do not: an index should cope with both.
std::string ParentKey(const Options& options, const std::string& number) {
  return options.variant ? Cat({"'customer-' || lpad(", number, "::text, 9, '0')"})
                         : Cat({number, "::int"});
}

std::string Word(const std::string& number) { return Cat({"left(md5(", number, "::text), 20)"}); }

// In the variant, one value in twenty is null.
std::string Nullable(const Options& options, int salt, const std::string& value) {
  return options.variant ? Cat({"CASE WHEN ", Draw(salt, 20), " > 1 THEN ", value, " END"}) : value;
}

std::string Timestamp(const Options& options, int salt) {
  if (!options.variant) return "";
  return Cat({", timestamp '2020-01-01' + ", Draw(salt, 100'000'000), " * interval '1 second'"});
}

}  // namespace

int64_t Scaled(const Contest& contest, int64_t size) {
  return std::llround(contest.options().scale * static_cast<double>(size));
}

void LoadParentAndChild(Contest& contest) {
  if (!contest.FirstUse("parent")) return;
  const Options& options = contest.options();
  const int64_t parents = Scaled(contest, kParents);
  const int64_t children = Scaled(contest, kChildren);

  contest.RunOnBoth(
      options.variant
          ? "CREATE TABLE parent (id text, grp int, name text, since timestamp);"
            "CREATE TABLE child (id bigint, parent_id text, qty int, price numeric(12, 2),"
            " sold timestamp)"
          : "CREATE TABLE parent (id int, grp int, name text);"
            "CREATE TABLE child (id bigint, parent_id int, qty int, price bigint)");
  contest.RunOnBoth(
      Cat({"INSERT INTO parent SELECT ", ParentKey(options, "n"), ", ",
           Nullable(options, 1, Draw(2, 50)), ", ", Nullable(options, 3, "'name ' || n"),
           Timestamp(options, 4), Series(parents)}));
  contest.RunOnBoth(Cat(
      {"INSERT INTO child SELECT n, ", Nullable(options, 5, ParentKey(options, Draw(6, parents))),
       ", ", Nullable(options, 7, Draw(8, 50)), ", ", Draw(9, 100'000),
       options.variant ? " * 0.01" : "", Timestamp(options, 10), Series(children)}));
  // Built after the load, a btree is as dense as it can be.
  contest.RunOnBoth(
      "ALTER TABLE parent ADD PRIMARY KEY (id);"
      "ALTER TABLE child ADD PRIMARY KEY (id);"
      "CREATE INDEX ON child (parent_id);"
      "ALTER TABLE child ADD FOREIGN KEY (parent_id) REFERENCES parent");

  contest.heap().Run(Cat(
      {"CREATE TABLE bench_input.drawn AS SELECT n, ", ParentKey(options, Draw(11, parents)),
       " AS parent_id, ", Draw(12, children), " AS child_id, ", Word(Draw(13, parents)), " AS word",
       Series(Scaled(contest, kDrawnKeys)), "; ALTER TABLE drawn ADD PRIMARY KEY (n)"}));
  contest.Settle({"parent", "child", "drawn"});
}

void LoadWords(Contest& contest) {
  if (!contest.FirstUse("word")) return;
  contest.RunOnBoth(Cat({"CREATE TABLE word (word text, grp int); INSERT INTO word SELECT ",
                         Word("n"), ", ", Draw(14, 50), Series(Scaled(contest, kParents)),
                         "; ALTER TABLE word ADD PRIMARY KEY (word)"}));
  contest.Settle({"word"});
}

}  // namespace mmrel::bench
