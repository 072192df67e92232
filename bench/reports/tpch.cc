// TPC-H's queries, with data and text from the public kit. TPCH_DBGEN names the kit's folder
// `dbgen`, in which dbgen and qgen have been built. If duckdb is on PATH, it runs them too.

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <regex>

#include "client/text.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr Family kTpch = {"TPC-H", 6};
constexpr int kTpchQueries = 22;

const char* kit_folder() { return std::getenv("TPCH_DBGEN"); }

std::vector<std::string> tpch_tables() {
  return {"region", "nation", "supplier", "customer", "part", "partsupp", "orders", "lineitem"};
}

std::string run_in_kit(const std::string& command) {
  return run_shell(cat({"cd ", shell_quote(kit_folder()), " && ", command}));
}

// The kit's tables get a schema of their own, since other workloads have tables of the same names.
class Tpch {
 public:
  explicit Tpch(Contest& contest)
      : scale_(std::to_string(contest.options().scale)),
        heap_(contest.options(), "heap", "bench_tpch_heap"),
        mmrel_(contest.options(), "mmrel", "bench_tpch_mmrel") {
    run_in_kit(cat({"DSS_PATH=", shell_quote(data_.path()), " ./dbgen -q -f -s ", scale_,
                    " && sed -i 's/|$//' ", shell_quote(data_.path()), "/*.tbl"}));
    for (Side* side : {&heap_, &mmrel_}) load(*side);
    heap_.refresh(tpch_tables());
    for (const std::string& table : tpch_tables())
      mmrel_.run(cat({"SELECT mmrel.checkpoint('", table, "')"}));
    heap_.run("CHECKPOINT");
    if (!run_shell("command -v duckdb || true").empty()) time_duckdb(contest.options().rounds);
  }

  Figures time(int number, int rounds) {
    const Query query = query_of(number);
    const auto on = [&](Side& side) {
      return [&] {
        if (!query.before.empty()) side.run(query.before);
        const Stopwatch watch;
        const client::Result result = side.run(query.select);
        const double seconds = watch.seconds();
        if (!query.after.empty()) side.run(query.after);
        return Sample{seconds, result.text()};
      };
    };
    const std::vector<double> costs =
        measure_in_turn(rounds, {{"heap", on(heap_)}, {"mmrel", on(mmrel_)}});
    Figures figures = {{costs[0], costs[1]}};
    if (!duckdb_seconds_.empty()) figures.rival = {"DuckDB", duckdb_seconds_[number - 1]};
    return figures;
  }

 private:
  // One of the queries makes a view first, and drops it afterwards.
  struct Query {
    std::string before;
    std::string select;
    std::string after;
  };

  // qgen writes a row limit as a statement of its own, and an interval's precision in a form that
  // neither engine reads.
  Query query_of(int number) const {
    std::string text = run_in_kit(cat({"DSS_QUERY=queries ./qgen -d -s ", scale_, " ", number}));
    for (const auto& [pattern, replacement] :
         {std::pair("--.*\n|limit -1;", ""), {";\\s*limit", " limit"}, {"day \\(3\\)", "day"}}) {
      text = std::regex_replace(text, std::regex(pattern), replacement);
    }
    const size_t view_end = text.find("create view") != std::string::npos ? text.find(';') + 1 : 0;
    const size_t select_end = text.find(';', view_end) + 1;
    return {text.substr(0, view_end), text.substr(view_end, select_end - view_end),
            view_end > 0 ? text.substr(select_end) : ""};
  }

  std::string file_of(const std::string& table) const { return data_.path() / (table + ".tbl"); }
  static std::string definitions() { return read_file(cat({kit_folder(), "/dss.ddl"})); }

  void load(Side& side) const {
    const std::string schema = "bench_tpch_" + side.method();
    side.run(cat({"DROP SCHEMA IF EXISTS ", schema, " CASCADE; CREATE SCHEMA ", schema}));
    side.run(definitions());
    for (const std::string& table : tpch_tables()) {
      side.run(cat({"COPY ", table, " FROM STDIN (DELIMITER '|')"}), read_file(file_of(table)));
      if (side.method() == "heap")
        side.run(cat({"ALTER TABLE ", table, " SET (autovacuum_enabled = off)"}));
    }
    side.run(read_file("bench/reports/tpch_keys.sql"));
    side.run("ANALYZE " + client::join(tpch_tables(), ", "));
  }

  // All queries in one process: in memory, on one thread, and by DuckDB's own timer.
  void time_duckdb(int rounds) {
    std::string script = definitions();
    for (const std::string& table : tpch_tables())
      script += cat({"COPY ", table, " FROM '", table, ".tbl' (DELIMITER '|', HEADER false);\n"});
    script += "SET threads = 1;\n.mode trash\n";
    for (int number = 1; number <= kTpchQueries; number++) {
      const Query query = query_of(number);
      script += cat({query.before, query.select, "\n.timer on\n"});
      for (int round = 0; round < rounds; round++) script += query.select + "\n";
      script += cat({".timer off\n", query.after, "\n"});
    }
    std::ofstream(data_.path() / "duckdb.sql") << script;
    std::string output =
        run_shell(cat({"cd ", shell_quote(data_.path()), " && duckdb -bail < duckdb.sql"}));

    const std::string label = "Run Time (s): real ";
    for (int number = 1; number <= kTpchQueries; number++) {
      std::vector<double> times;
      for (int round = 0; round < rounds; round++) {
        times.push_back(number_after(output, label));
        output.erase(0, output.find(label) + label.size());
      }
      duckdb_seconds_.push_back(median(times));
    }
  }

  std::string scale_;
  TemporaryFolder data_;
  Side heap_;
  Side mmrel_;
  std::vector<double> duckdb_seconds_;
};

}  // namespace

std::vector<Workload> tpch_workloads() {
  if (kit_folder() == nullptr) return {};
  const auto loaded = std::make_shared<std::unique_ptr<Tpch>>();
  std::vector<Workload> workloads;
  for (int number = 1; number <= kTpchQueries; number++) {
    workloads.push_back({cat({number < 10 ? "tpch-0" : "tpch-", number}),
                         cat({"TPC-H: query ", number}), 1.5,
                         [=](Contest& contest) {
                           if (*loaded == nullptr) *loaded = std::make_unique<Tpch>(contest);
                           return (*loaded)->time(number, contest.options().rounds);
                         },
                         Runs::kByDefault, &kTpch});
  }
  return workloads;
}

}  // namespace mmrel::bench
