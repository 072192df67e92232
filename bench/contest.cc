#include "contest.h"

#include <algorithm>
#include <array>
#include <utility>

#include "client/text.h"

namespace mmrel::bench {
namespace {

using client::cat;

// What suits a fully cached heap table, with one process on each side.
constexpr auto kSettings = std::to_array<std::pair<const char*, const char*>>({
    {"jit", "off"},
    {"max_parallel_workers_per_gather", "0"},
    {"max_parallel_maintenance_workers", "0"},
    {"work_mem", "1GB"},
    {"maintenance_work_mem", "1GB"},
    {"effective_cache_size", "64GB"},
    {"random_page_cost", "1.1"},
    {"synchronize_seqscans", "off"},
});

}  // namespace

Side::Side(const Options& options, const std::string& method, const std::string& schema)
    : Connection(options.conninfo), method_(method) {
  const auto set = [this](const std::string& name, const std::string& value) {
    run(cat({"SELECT set_config('", name, "', '", value, "', false)"}));
    client_options_ += cat({" -c ", name, "=", value});
  };
  if (number("SELECT pg_is_in_recovery()::int") == 0) {
    run("CREATE EXTENSION IF NOT EXISTS mmrel; CREATE EXTENSION IF NOT EXISTS pg_prewarm");
  }
  set("search_path", schema + ",bench_input,public");
  set("default_table_access_method", method);
  if (options.defaults) return;
  for (const auto& [name, value] : kSettings) set(name, value);
}

void Side::refresh(const std::vector<std::string>& tables) {
  for (const std::string& table : tables) {
    // A ring buffer would evict what VACUUM reads, so the table is cached first.
    run(cat({"SELECT pg_prewarm('", table, "') UNION ALL SELECT pg_prewarm(indexrelid) ",
             "FROM pg_index WHERE indrelid = '", table, "'::regclass"}));
    run(cat({"VACUUM (INDEX_CLEANUP on, TRUNCATE off) ", table}));
  }
}

Contest::Contest(const Options& options)
    : options_(options), heap_(options, "heap"), mmrel_(options, "mmrel") {
  for (const char* schema : {"bench_heap", "bench_mmrel", "bench_input"}) {
    heap_.run(cat({"DROP SCHEMA IF EXISTS ", schema, " CASCADE; CREATE SCHEMA ", schema}));
  }
}

void Contest::reconnect() {
  heap_ = Side(options_, "heap");
  mmrel_ = Side(options_, "mmrel");
}

void Contest::run_on_both(const std::string& sql) {
  heap_.run(sql);
  mmrel_.run(sql);
}

void Contest::settle(const std::vector<std::string>& tables) {
  for (const std::string& table : tables) {
    // refresh_heap does autovacuum's work, which would otherwise fall into someone's timing.
    heap_.run(cat({"ALTER TABLE ", table, " SET (autovacuum_enabled = off)"}));
    run_on_both(cat({"ANALYZE ", table}));
  }
  refresh_heap(tables);
  finish_background_work();
  heap_.run("CHECKPOINT");
}

void Contest::finish_background_work() {
  for (const std::string& table : mmrel_tables()) {
    mmrel_.run(cat({"SELECT mmrel.checkpoint('", table, "')"}));
  }
}

std::vector<std::string> Contest::mmrel_tables() {
  return mmrel_
      .run(
          "SELECT relname FROM pg_class"
          " WHERE relnamespace = 'bench_mmrel'::regnamespace AND relkind = 'r'"
          " AND relam = (SELECT oid FROM pg_am WHERE amname = 'mmrel')")
      .rows();
}

void Contest::prepare(const Side& side, const std::vector<std::string>& tables) {
  if (&side == &heap_) refresh_heap(tables);
  finish_background_work();
}

Costs Contest::measure(int rounds, const std::function<Sample(Side&)>& sample) {
  const std::vector<double> costs = measure_in_turn(
      rounds, {{"heap", [&] { return sample(heap_); }}, {"mmrel", [&] { return sample(mmrel_); }}});
  return {costs[0], costs[1]};
}

Costs Contest::time(const std::string& sql, int runs) {
  return measure(options_.rounds, [&](Side& side) {
    const Stopwatch watch;
    for (int run = 1; run < runs; ++run) side.run(sql);
    const client::Result result = side.run(sql);
    return Sample{watch.seconds() / runs, result.text()};
  });
}

std::vector<double> measure_in_turn(int rounds, const std::vector<Contender>& contenders) {
  const size_t count = contenders.size();
  std::vector<std::vector<double>> costs(count);
  for (int round = 0; round <= rounds; ++round) {
    std::vector<Sample> samples(count);
    // They take turns to go first, since one may leave the next writes to wait for.
    for (size_t turn = 0; turn < count; ++turn) {
      const size_t at = (round + turn) % count;
      samples[at] = contenders[at].sample();
    }
    for (size_t at = 0; at < count; ++at) {
      if (samples[at].answer != samples[0].answer) {
        throw std::runtime_error(
            cat({"the answers differ\n", contenders[0].name, ":\n", samples[0].answer, "\n",
                 contenders[at].name, ":\n", samples[at].answer}));
      }
      if (round > 0) costs[at].push_back(samples[at].cost);
    }
  }
  std::vector<double> medians(count);
  std::transform(costs.begin(), costs.end(), medians.begin(), median);
  return medians;
}

void require_equal_answers(const std::string& heap, const std::string& mmrel) {
  if (heap == mmrel) return;
  throw std::runtime_error(cat({"the answers differ\nheap:\n", heap, "\nmmrel:\n", mmrel}));
}

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

}  // namespace mmrel::bench
