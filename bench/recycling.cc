// What saved and recycled index orders gain, after a crash and in a rewrite, on a large table.

#include <algorithm>
#include <utility>

#include "client/text.h"
#include "crash.h"
#include "dataset.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int64_t kLargeRows = 10'000'000;
constexpr int64_t kLateRows = 1000;
constexpr const char* kLoadLarge = "SELECT mmrel.load('large')";
constexpr const char* kDigestOfLarge =
    "SELECT count(*), sum(hashint8(id + code + qty)), (SELECT sum(id) FROM large WHERE code < 100) "
    "FROM large";

std::string seconds_text(double seconds) { return format(seconds, Unit::kSeconds); }

std::string rows_of_large(const Contest& contest, int64_t first, int64_t count) {
  return cat({"INSERT INTO large SELECT n, ", draw(20, scaled(contest, kLargeRows)), ", ",
              draw(21, 50), ", ", draw(22, 100'000), " FROM generate_series(", first, ", ",
              first + count - 1, ") n"});
}

// Its key is in the order of the rows, and its second index in random order.
void load_large(Contest& contest) {
  if (!contest.first_use("large")) return;
  contest.run_on_both("CREATE TABLE large (id bigint, code int, qty int, price bigint)");
  contest.run_on_both(rows_of_large(contest, 1, scaled(contest, kLargeRows)));
  contest.run_on_both(
      "ALTER TABLE large ADD PRIMARY KEY (id); CREATE INDEX large_code ON large (code)");
  contest.settle({"large"});
}

// Before each crash some rows are changed and added, which only the log has.
Figures measure_first_lookup(Contest& contest) {
  load_large(contest);
  const int64_t rows = scaled(contest, kLargeRows);
  std::vector<double> lookups;
  std::vector<double> second_lookups;
  std::vector<double> loads;
  std::vector<double> builds;
  std::vector<double> sorts;
  int64_t next = rows + 1;
  after_crashes(contest, [&] {
    contest.run_on_both(rows_of_large(contest, std::exchange(next, next + kLateRows), kLateRows));
    contest.run_on_both(cat({"UPDATE large SET qty = qty + 1 WHERE id IN (SELECT ", draw(23, rows),
                             series(kLateRows), ")"}));
    crash(contest);
    lookups.push_back(
        time_on_both(contest, cat({"SELECT * FROM large WHERE id = ", rows / 2})).mmrel);
    second_lookups.push_back(
        time_on_both(contest, "SELECT sum(id) FROM large WHERE code = 77").mmrel);
    for (const bool recycles : {true, false}) {
      crash(contest);
      contest.mmrel().run(cat({"SET mmrel.recycle_indexes = ", recycles ? "on" : "off"}));
      const double scan = time_query(contest.mmrel(), "SELECT count(*) FROM large").cost;
      const double build = time_query(contest.mmrel(), kLoadLarge).cost;
      (recycles ? builds : sorts).push_back(build);
      if (recycles) loads.push_back(scan + build);
      time_on_both(contest, kDigestOfLarge);
    }
  });
  contest.mmrel().run("RESET mmrel.recycle_indexes");
  return {
      {0, median(lookups) / median(loads)},
      Unit::kShare,
      cat({rows, " rows: the first look-up takes ", seconds_text(median(lookups)),
           ", the first by the other index ", seconds_text(median(second_lookups)),
           ", and loading it all ", seconds_text(median(loads)), "\nof that, both indexes take ",
           seconds_text(median(builds)), " from their saved orders, against ",
           seconds_text(median(sorts)), " from the rows\nbytes a row in the saved orders: ",
           contest.mmrel()
               .run("SELECT string_agg(index_name || ' ' || round(saved_bytes::numeric / "
                    "saved_entries, 2), ', ')"
                    " FROM mmrel.orders WHERE table_name = 'large'::regclass")
               .text()})};
}

// Aoki's table has 8 bytes for a source page and 2 for a target page, but keeps the gaps.
std::string describe_translation(Side& side, const std::string& table, double source_pages) {
  const std::string of_table = cat({" WHERE table_name = '", table, "'::regclass"});
  const double target_pages = side.number("SELECT partitions FROM mmrel.tables" + of_table);
  return cat({"the translation table has ",
              format(side.number("SELECT max(translation_bytes) FROM mmrel.orders" + of_table),
                     Unit::kBytes),
              "; the paper's formula gives ",
              format(8 * source_pages + 2 * target_pages, Unit::kBytes)});
}

// Each round first deletes another hundredth of the rows.
Figures time_rewrite(Contest& contest, const std::string& command) {
  load_large(contest);
  std::string translation;
  const auto sample = [&](Side& side, const char* recycles, const std::string& deletion) {
    if (!deletion.empty()) side.run(cat({"DELETE FROM large WHERE ", deletion}));
    contest.prepare(side, {"large"});
    side.run(cat({"CHECKPOINT; SET mmrel.recycle_indexes = ", recycles}));
    const double blocks = side.number("SELECT (max(ctid)::text::point)[0] + 1 FROM large");
    const double seconds = time_query(side, command).cost;
    if (!deletion.empty() && &side == &contest.mmrel())
      translation = describe_translation(side, "large", blocks);
    side.run("RESET mmrel.recycle_indexes");
    return seconds;
  };
  const Costs costs = contest.measure(std::min(contest.options().rounds, 3), [&](Side& side) {
    const double seconds =
        sample(side, "on", cat({"hashint8extended(id, ", side.next_seed(), ") % 100 = 0"}));
    return Sample{seconds, side.run(kDigestOfLarge).text()};
  });
  const double sorting =
      median({sample(contest.mmrel(), "off", {}), sample(contest.mmrel(), "off", {})});
  return {costs, Unit::kSeconds,
          cat({"without recycling ", seconds_text(sorting), "; ", translation})};
}

// Heap has no such command, so the line compares mmrel with itself.
Figures time_move(Contest& contest, const std::string& key) {
  Side& side = contest.mmrel();
  const int64_t rows = scaled(contest, kParents);
  side.run(cat({"CREATE TABLE moved USING heap AS SELECT ", key, " AS key, n FROM (SELECT n, ",
                draw(24, rows), " AS k", series(rows), ") numbers; CREATE INDEX ON moved (key)"}));
  std::string translation;
  const auto moving = [&](const std::string& recycles) {
    return Contender{
        recycles, [&, recycles] {
          side.run("ALTER TABLE moved SET ACCESS METHOD heap; SET mmrel.recycle_indexes = " +
                   recycles);
          side.run("VACUUM moved");
          const double pages = side.number("SELECT pg_relation_size('moved') / 8192");
          const double seconds = time_query(side, "ALTER TABLE moved SET ACCESS METHOD mmrel").cost;
          if (recycles == "on") translation = describe_translation(side, "moved", pages);
          return Sample{seconds,
                        side.run("SELECT mmrel.verify('moved'), sum(n) FROM moved").text()};
        }};
  };
  const std::vector<double> seconds =
      measure_in_turn(std::min(contest.options().rounds, 3), {moving("on"), moving("off")});
  side.run("DROP TABLE moved; RESET mmrel.recycle_indexes");
  return {{0, seconds[1] / seconds[0]},
          Unit::kFactor,
          cat({seconds_text(seconds[0]), " with recycling, ", seconds_text(seconds[1]),
               " without; ", translation})};
}

}  // namespace

std::vector<Workload> recycling_workloads() {
  const auto rewriting = [](const char* command) {
    return [command](Contest& contest) { return time_rewrite(contest, command); };
  };
  const auto moving = [](const char* key) {
    return [key](Contest& contest) { return time_move(contest, key); };
  };
  return {
      {"recycling-restart", "first look-up, of the whole load", 0.2, measure_first_lookup,
       Runs::kWhenNamed},
      {"recycling-vacuum", "VACUUM FULL with two indexes", 3, rewriting("VACUUM FULL large"),
       Runs::kWhenNamed},
      {"recycling-cluster", "CLUSTER with two indexes", kNoTarget,
       rewriting("CLUSTER large USING large_code"), Runs::kWhenNamed},
      {"recycling-move-bytes", "gain in a move from heap: text in C", kNoTarget,
       moving("'customer-' || k % 4 || '-of-the-shop-' || k"), Runs::kWhenNamed},
      {"recycling-move-libc", "the same: text in a libc collation", kNoTarget,
       moving("md5(k::text) COLLATE \"C.utf8\""), Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
