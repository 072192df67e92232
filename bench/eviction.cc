// Tables that are larger than memory. mmrel.memory_limit is set to the size of shared_buffers,
// which should be small. What has left either side's memory is still in the system's cache.

#include <cmath>
#include <fstream>
#include <sstream>

#include "client/text.h"
#include "plot.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

// What a row and its index entry take in mmrel.
constexpr double kBytesPerRow = 170;
constexpr int kLookups = 200'000;
constexpr double kMegabyte = 1024 * 1024;

// Each gives a key from 1 to `size`. With Zipf's law the key of rank n has a share of 1 / n.
constexpr const char* kUniformKey = "1 + floor(random() * size)";
constexpr const char* kHotKey = "size / 2 + floor(random() * (size / 20))";
constexpr const char* kZipfKey = "floor(size ^ random())";

// Sets the limit, and makes a table of so many times that.
class Outgrown {
 public:
  Outgrown(Contest& contest, double times) : contest_(contest) {
    Side& side = contest.mmrel();
    limit_ = side.number("SELECT pg_size_bytes(current_setting('shared_buffers'))");
    rows_ = std::llround(times * limit_ / kBytesPerRow);
    set_limit(cat({"'", side.run("SHOW shared_buffers").text(), "'"}));
    contest.run_on_both(
        cat({"CREATE TABLE outgrown (id bigint PRIMARY KEY, grp int, amount bigint, note text);"
             "INSERT INTO outgrown SELECT i, i % 50, i % 1000, lpad(i::text, 100, 'x')"
             " FROM (SELECT generate_series(1, ",
             rows_, ") i) s"}));
    contest.settle({"outgrown"});
  }

  void drop() {
    contest_.run_on_both("DROP TABLE outgrown");
    set_limit("DEFAULT");
  }

  // The seconds for one lookup, in a loop in PL/pgSQL. The keys are drawn beforehand.
  Costs look_up(const char* key) {
    contest_.run_on_both(
        "CREATE OR REPLACE FUNCTION sum_of(keys bigint[]) RETURNS bigint LANGUAGE plpgsql AS $$"
        " DECLARE key bigint; found_amount bigint; total bigint := 0; BEGIN"
        " FOREACH key IN ARRAY keys LOOP"
        " SELECT amount INTO STRICT found_amount FROM outgrown WHERE id = key;"
        " total := total + found_amount; END LOOP; RETURN total; END $$;"
        "CREATE TEMP TABLE IF NOT EXISTS drawn (keys bigint[]) USING heap;"
        "ALTER TABLE drawn ALTER keys SET STORAGE EXTERNAL");
    return contest_.measure(contest_.options().rounds, [&](Side& side) {
      side.run(cat({"TRUNCATE drawn; SELECT setseed(1.0 / ", side.next_seed(),
                    "); INSERT INTO drawn SELECT array_agg((", key, ")::bigint) FROM (VALUES (",
                    rows_, ")) s (size), generate_series(1, ", kLookups, ")"}));
      const Stopwatch watch;
      const std::string answer = side.run("SELECT sum_of(keys) FROM drawn").text();
      const double seconds = watch.seconds();
      if (side.method() == "mmrel") note_memory(side);
      return Sample{seconds / kLookups, answer};
    });
  }

  Costs scan() {
    return contest_.time(
        "SELECT count(*), sum(amount), max(length(note)) FROM outgrown WHERE grp < 40");
  }

  double limit() const { return limit_; }
  // The most that was seen after a round: in the arena, and of files that the backend has mapped.
  double most_memory() const { return most_memory_; }
  double most_mapped() const { return most_mapped_; }

 private:
  void set_limit(const std::string& value) {
    contest_.mmrel().run("ALTER SYSTEM SET mmrel.memory_limit = " + value);
    contest_.mmrel().run("SELECT pg_reload_conf(), pg_sleep(0.2)");
  }

  void note_memory(Side& side) {
    most_memory_ = std::max(most_memory_, side.number("SELECT resident_bytes FROM mmrel.memory"));
    most_mapped_ = std::max(
        most_mapped_,
        side.number(
            R"(SELECT 1024 * substring(pg_read_file('/proc/self/status'), 'RssFile:\s*(\d+)')::bigint)"));
  }

  Contest& contest_;
  double limit_ = 0;
  int64_t rows_ = 0;
  double most_memory_ = 0;
  double most_mapped_ = 0;
};

std::function<Figures(Contest&)> at_five_times(const std::function<Costs(Outgrown&)>& measure) {
  return [measure](Contest& contest) {
    Outgrown table(contest, 5);
    const Costs costs = measure(table);
    table.drop();
    return Figures{costs};
  };
}

Figures compare_sizes(Contest& contest) {
  const std::vector<std::vector<double>> no_values(2);
  Plot plot = {
      "Key lookups by the table's size, as a multiple of mmrel.memory_limit and shared_buffers",
      {"heap", "mmrel", "mmrel and the files that a backend has mapped"},
      "",
      {{"uniform keys, thousands a second", {}, no_values, {}},
       {"Zipf keys, thousands a second", {}, no_values, {}},
       {"memory, MB", {}, {{}, {}, {}}, {}}}};
  Figures figures{.costs = {0, 0}};
  std::ostringstream note;
  for (const double times : {0.5, 1.0, 2.0, 3.0, 5.0, 10.0}) {
    Outgrown table(contest, times);
    const Costs costs[] = {table.look_up(kUniformKey), table.look_up(kZipfKey)};
    const double bytes[] = {table.limit(), table.most_memory(),
                            table.most_memory() + table.most_mapped()};
    table.drop();

    std::ostringstream label;
    label << times;
    for (Panel& panel : plot.panels) panel.labels.push_back(label.str());
    for (size_t at = 0; at < std::size(costs); at++) {
      plot.panels[at].values[0].push_back(0.001 / costs[at].heap);
      plot.panels[at].values[1].push_back(0.001 / costs[at].mmrel);
      figures.costs = {figures.costs.heap + costs[at].heap, figures.costs.mmrel + costs[at].mmrel};
    }
    for (size_t line = 0; line < std::size(bytes); line++)
      plot.panels.back().values[line].push_back(bytes[line] / kMegabyte);
    note << times << " times the limit: uniform "
         << format(costs[0].heap / costs[0].mmrel, Unit::kFactor) << ", Zipf "
         << format(costs[1].heap / costs[1].mmrel, Unit::kFactor) << ", memory "
         << format(bytes[1], Unit::kBytes) << ", with mapped files "
         << format(bytes[2], Unit::kBytes) << "\n";
  }
  if (const std::string& path = contest.options().size_plot; !path.empty()) {
    std::ofstream file(path);
    draw_plot(plot, file);
    if (!file.flush()) throw std::runtime_error("could not write " + path);
  }
  figures.note = note.str();
  return figures;
}

}  // namespace

std::vector<Workload> eviction_workloads() {
  const auto keys = [](const char* key) {
    return at_five_times([key](Outgrown& table) { return table.look_up(key); });
  };
  return {
      {"eviction-hot", "five times the limit: hot twentieth", 2, keys(kHotKey), Runs::kWhenNamed},
      {"eviction-uniform", "five times the limit: uniform keys", 0.3, keys(kUniformKey),
       Runs::kWhenNamed},
      {"eviction-scan", "five times the limit: full scan", 1, at_five_times(&Outgrown::scan),
       Runs::kWhenNamed},
      {"eviction-sizes", "half the limit to ten times", kNoTarget, compare_sizes, Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
