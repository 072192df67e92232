// Key-value and debit-credit work on heap and mmrel, and for context on an UNLOGGED heap table,
// Tarantool and in-memory SQLite. All five start from the same rows and loop inside the engine.

#include <memory>

#include "client/text.h"
#include "dataset.h"
#include "oltp/peer.h"
#include "oltp/procedures.h"
#include "pgbench_tables.h"
#include "process.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

std::vector<std::string> context_tables() {
  std::vector<std::string> tables = pgbench_tables();
  tables.emplace_back("key_value");
  return tables;
}

enum class Logging { kLogged, kUnlogged };

// The tables are in a schema of their own, since other workloads change pgbench's.
Side load_context_side(Contest& contest, const std::string& method, Logging logging) {
  const bool unlogged = logging == Logging::kUnlogged;
  const std::string schema = "bench_context_" + (unlogged ? "unlogged" : method);
  Side side(contest.options(), method, schema);
  side.run(cat({"DROP SCHEMA IF EXISTS ", schema, " CASCADE; CREATE SCHEMA ", schema}));
  create_pgbench_tables(contest, side, unlogged ? "--unlogged-tables" : "");
  side.run(
      cat({"CREATE ", unlogged ? "UNLOGGED " : "",
           "TABLE key_value AS SELECT n AS id, n::bigint % 1000 AS value",
           series(scaled(contest, kParents)), "; ALTER TABLE key_value ADD PRIMARY KEY (id)"}));
  side.run(read_sql("key_value.sql"));
  side.run(read_sql("debit_credit.sql"));
  for (const std::string& table : context_tables()) {
    if (method == "heap") side.run(cat({"ALTER TABLE ", table, " SET (autovacuum_enabled = off)"}));
    side.run("ANALYZE " + table);
  }
  touch_accounts(side);
  side.run("UPDATE key_value SET value = value WHERE id % 20 = 0");
  return side;
}

const std::string& sqlite_program(const Options& options) {
  if (options.sqlite_peer.empty()) throw std::runtime_error("--sqlite-peer is not given");
  return options.sqlite_peer;
}

struct Engines {
  explicit Engines(Contest& contest)
      : sqlite({sqlite_program(contest.options())}),
        tarantool({"tarantool", "bench/peers/tarantool.lua", tarantool_files.path()}),
        heap(load_context_side(contest, "heap", Logging::kLogged)),
        unlogged(load_context_side(contest, "heap", Logging::kUnlogged)),
        mmrel(load_context_side(contest, "mmrel", Logging::kLogged)) {
    const std::string load =
        cat({"load ", scaled(contest, kParents), " ", pgbench_branches(contest)});
    sqlite.ask(load);
    tarantool.ask(load);
  }

  TemporaryFolder tarantool_files;
  Peer sqlite;
  Peer tarantool;
  Side heap;
  Side unlogged;
  Side mmrel;
  int seeds = 0;
};

struct ContextWork {
  std::string request;
  std::string procedure;
  int64_t count;
  // The procedure's last argument.
  int64_t (*size)(const Contest&);
  // Makes the answer from what the procedure gave back.
  std::string (*answer)(Side&, const std::string&);
};

Figures compare_engines(Contest& contest, Engines& engines, const ContextWork& work) {
  const int64_t count = run_length(contest, work.count);
  const auto settle_mmrel = [&] {
    for (const std::string& table : context_tables()) {
      engines.mmrel.run(cat({"SELECT mmrel.checkpoint('", table, "')"}));
    }
  };
  const auto in_server = [&](Side& side) {
    return [&, at = &side, seed = engines.seeds]() mutable {
      if (at->method() == "heap") at->refresh(context_tables());
      settle_mmrel();
      const Sample sample =
          time_call(*at, cat({work.procedure, "(", count, ", ", generator_state(++seed), ", ",
                              work.size(contest), ")"}));
      return Sample{sample.cost, work.answer(*at, sample.answer)};
    };
  };
  const auto in_peer = [&](Peer& peer) {
    return [&, at = &peer, seed = engines.seeds]() mutable {
      settle_mmrel();
      return at->ask(cat({work.request, " ", count, " ", generator_state(++seed)}));
    };
  };
  const std::vector<Contender> contenders{{"heap", in_server(engines.heap)},
                                          {"mmrel", in_server(engines.mmrel)},
                                          {"UNLOGGED heap", in_server(engines.unlogged)},
                                          {"Tarantool", in_peer(engines.tarantool)},
                                          {"SQLite", in_peer(engines.sqlite)}};
  engines.seeds += contest.options().rounds + 1;
  std::vector<double> costs = measure_in_turn(contest.options().rounds, contenders);
  for (double& cost : costs) cost /= static_cast<double>(count);

  std::string note;
  for (size_t at = 2; at < costs.size(); ++at) {
    const bool loses = costs[1] > costs[at];
    note += cat({contenders[at].name, " ", format(costs[at], Unit::kSeconds), ": mmrel is ",
                 format(loses ? costs[1] / costs[at] : costs[at] / costs[1], Unit::kFactor),
                 loses ? " slower\n" : " faster\n"});
  }
  return {.costs = {costs[0], costs[1]}, .note = note};
}

int64_t key_count(const Contest& contest) { return scaled(contest, kParents); }

std::string total_alone(Side& /*side*/, const std::string& total) { return total; }

std::string values_checksum(Side& side, const std::string& /*total*/) {
  return side.run("SELECT sum(value * (id % 97)) FROM key_value").text();
}

std::string total_and_balances(Side& side, const std::string& total) {
  return cat({total, "|", pgbench_balances(side)});
}

}  // namespace

std::vector<Workload> context_workloads() {
  const auto compare = [engines =
                            std::make_shared<std::unique_ptr<Engines>>()](const ContextWork& work) {
    return [engines, work](Contest& contest) {
      if (!*engines) *engines = std::make_unique<Engines>(contest);
      return compare_engines(contest, **engines, work);
    };
  };
  return {
      {"context-get", "beside other engines: a get", kNoTarget,
       compare({"get", "get_values", 100'000, key_count, total_alone}), Runs::kWhenNamed},
      {"context-put", "beside other engines: a put", kNoTarget,
       compare({"put", "put_values", 50'000, key_count, values_checksum}), Runs::kWhenNamed},
      {"context-debit-credit", "beside other engines: a debit-credit", kNoTarget,
       compare({"debit-credit", "debit_credit", 20'000, pgbench_branches, total_and_balances}),
       Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
