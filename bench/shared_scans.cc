// The experiment of Kotidis, Sismanis and Roussopoulos: many range queries at once, on a table that
// is neither in memory nor in any cache.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <future>
#include <latch>
#include <random>

#include "client/text.h"
#include "crash.h"
#include "dataset.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int64_t kShipments = 10'000'000;
constexpr int64_t kKeysOfRange = 200;
// A key lies within this share of the table from its row's place, as a date of delivery might.
constexpr int64_t kShareOfScatter = 50;

enum class Spread { kUniform, kEightyTwenty };

struct Burst {
  double total;  // the sum of the queries' seconds
  double slowest;
  double reads;
  std::string answers;
};

std::vector<std::string> range_queries(const Contest& contest, int count, Spread spread) {
  const int64_t keys = scaled(contest, kShipments);
  std::mt19937_64 random(count);
  std::vector<std::string> queries;
  for (int query = 0; query < count; ++query) {
    auto low = static_cast<int64_t>(random() % keys);
    if (spread == Spread::kEightyTwenty) low = random() % 5 > 0 ? low / 5 : keys / 5 + low / 5 * 4;
    queries.push_back(cat({"SELECT count(*), sum(qty) FROM shipment WHERE due >= ", low,
                           " AND due < ", low + kKeysOfRange}));
  }
  return queries;
}

// The restart empties the server's buffers.
void make_cold(Contest& contest) {
  crash(contest);
  contest.mmrel().run("SELECT mmrel.unload('shipment')");
  const client::Result files = contest.mmrel().run(
      "SELECT current_setting('data_directory') || '/' || pg_relation_filepath(name) FROM "
      "unnest('{shipment, shipment_due}'::regclass[]) name");
  for (const std::string& file : files.rows()) {
    for (int segment = 0;; ++segment) {
      const int descriptor =
          open((segment == 0 ? file : cat({file, ".", segment})).c_str(), O_RDONLY);
      if (descriptor < 0 && segment == 0) throw std::runtime_error("cannot open " + file);
      if (descriptor < 0) break;
      posix_fadvise(descriptor, 0, 0, POSIX_FADV_DONTNEED);
      close(descriptor);
    }
  }
}

// Each query has a connection of its own, which has opened the table before the clock starts.
Burst run_burst(Contest& contest, const std::vector<std::string>& queries, const char* sharing) {
  make_cold(contest);
  std::vector<Side> sides;
  for (size_t count = 0; count < queries.size(); ++count) {
    sides.emplace_back(contest.options(), "mmrel")
        .run(cat({"SET mmrel.shared_scans = ", sharing,
                  "; SELECT sum(qty) FROM shipment WHERE due = -1"}));
  }
  std::latch start(1);
  std::vector<std::future<Sample>> running;
  for (size_t at = 0; at < queries.size(); ++at) {
    running.push_back(std::async(std::launch::async, [&, at] {
      start.wait();
      return time_query(sides[at], queries[at]);
    }));
  }
  start.count_down();
  Burst burst{};
  for (std::future<Sample>& query : running) {
    const Sample sample = query.get();
    burst.slowest = std::max(burst.slowest, sample.cost);
    burst.total += sample.cost;
    burst.answers += sample.answer + "\n";
  }
  burst.reads = contest.mmrel().number(
      "SELECT reads FROM mmrel.requests WHERE table_name = 'shipment'::regclass");
  return burst;
}

// Adds a line to the note, and returns the share of the queries' time that sharing saves.
double compare_sharing(Contest& contest, int clients, Spread spread, std::string& note) {
  const std::vector<std::string> queries = range_queries(contest, clients, spread);
  std::string expected;
  for (const std::string& query : queries) expected += contest.heap().run(query).text() + "\n";
  std::vector<Burst> bursts[2];
  for (int round = 0; round < std::min(contest.options().rounds, 3); ++round) {
    for (const int shares : {round % 2, 1 - round % 2}) {
      bursts[shares].push_back(run_burst(contest, queries, shares != 0 ? "on" : "off"));
      require_equal_answers(expected, bursts[shares].back().answers);
    }
  }
  const auto median_of = [&](int shares, double Burst::*figure) {
    std::vector<double> values;
    for (const Burst& burst : bursts[shares]) values.push_back(burst.*figure);
    return median(values);
  };
  note += cat({clients, " queries"});
  for (const int shares : {0, 1}) {
    note += cat({shares != 0 ? "; shared: " : ", not shared: ",
                 format(median_of(shares, &Burst::total), Unit::kSeconds), " in all, the slowest ",
                 format(median_of(shares, &Burst::slowest), Unit::kSeconds), ", ",
                 static_cast<int64_t>(median_of(shares, &Burst::reads)), " reads"});
  }
  note += "\n";
  return 1 - median_of(1, &Burst::total) / median_of(0, &Burst::total);
}

Figures measure_sharing(Contest& contest, Spread spread) {
  if (contest.first_use("shipment")) {
    const int64_t rows = scaled(contest, kShipments);
    contest.run_on_both(cat({"CREATE TABLE shipment AS SELECT n::bigint AS id, (n + ",
                             draw(30, rows / kShareOfScatter), ")::int AS due, ", draw(31, 50),
                             "::int AS qty, ", draw(32, 100'000), " AS price", series(rows),
                             "; CREATE INDEX shipment_due ON shipment (due)"}));
    contest.settle({"shipment"});
  }
  Figures figures{.costs = {}, .unit = Unit::kShare};
  for (const int clients : {10, 50, 200})
    figures.costs.mmrel = compare_sharing(contest, clients, spread, figures.note);
  return figures;
}

}  // namespace

std::vector<Workload> shared_scan_workloads() {
  const auto spreading = [](Spread spread) {
    return [spread](Contest& contest) { return measure_sharing(contest, spread); };
  };
  return {
      {"sharing-uniform", "time saved in 200 cold range queries", kNoTarget,
       spreading(Spread::kUniform), Runs::kWhenNamed},
      {"sharing-skewed", "the same, 80% in a fifth of the table", kNoTarget,
       spreading(Spread::kEightyTwenty), Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
