#include "join_study.h"

#include <array>
#include <cmath>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <regex>

#include "client/text.h"
#include "dataset.h"
#include "plot.h"

namespace mmrel::bench {
namespace {

using client::cat;

// The methods that use an index cannot swap the sides of a left join, so r1 is their outer
// relation.
constexpr const char* kStudiedJoin =
    "SELECT count(*), sum(r1.v), sum(r2.v) FROM r1 LEFT JOIN r2 USING (k)";

struct JoinMethod {
  const char* name;  // as EXPLAIN has it
  const char* setting;
  bool needs_index;
};

constexpr auto kJoinMethods = std::to_array<JoinMethod>({
    {"Link Join", "link_join", true},
    {"Tree Merge", "tree_merge", true},
    {"Tree Join", "tree_join", true},
    {"Hash Index Join", "hash_index_join", true},
    {"Hash Join", "hash_join", false},
    {"Sort Merge", "sort_merge", false},
});

// A relation of this many rows, whose key is SQL of the row's number n.
struct Relation {
  int64_t rows;
  std::string key = "n";
};

struct Setup {
  std::string label;
  Relation outer;
  Relation inner;
  bool has_foreign_key = false;
};

struct Experiment {
  std::string title;
  std::vector<Setup> setups;
};

std::string label_of_share(double share) {
  std::ostringstream text;
  text << share * 100 << "%";
  return text.str();
}

// Each key comes once, and the other rows repeat them. With a skew, a few keys get most of those.
Relation with_duplicates(int64_t rows, double share, int salt, int skew) {
  const auto keys = std::max<int64_t>(std::llround(static_cast<double>(rows) * (1 - share)), 1);
  return {rows, cat({"CASE WHEN n <= ", keys, " THEN n ELSE ceil(", keys, " * (",
                     draw(salt, 1'000'000), " / 1e6::float8) ^ ", skew, ") END"})};
}

// The relations are ten times as large as the thesis's, except where duplicates square the result.
std::vector<Experiment> list_experiments(const Contest& contest) {
  const int64_t rows = scaled(contest, 300'000);
  const int64_t few = scaled(contest, 100'000);
  std::vector<Experiment> all = {{"1. Rows on each side", {}},   {"2. Inner rows", {}},
                                 {"3. Outer rows", {}},          {"4. Duplicates, skewed", {}},
                                 {"5. Duplicates, uniform", {}}, {"6. Keys that match", {}}};
  for (const int64_t size : {rows / 100, rows / 10, rows, rows * 10}) {
    all[0].setups.push_back({std::to_string(size), {size}, {size}, true});
  }
  for (const int64_t step : {1000, 100, 10, 1}) {
    const Relation part = {std::max<int64_t>(rows / step, 1), cat({"n * ", step})};
    const std::string label = label_of_share(1.0 / static_cast<double>(step));
    all[1].setups.push_back({label, {rows}, part});
    all[2].setups.push_back({label, part, {rows}, true});
  }
  for (const double share : {0.0, 0.5, 0.9, 0.99}) {
    all[3].setups.push_back({label_of_share(share), with_duplicates(few, share, 1, 2),
                             with_duplicates(few, share, 2, 2)});
    all[4].setups.push_back({label_of_share(share), with_duplicates(few, share, 1, 1),
                             with_duplicates(few, share, 2, 1)});
  }
  for (const int matching : {1, 10, 50, 100}) {
    Relation inner = with_duplicates(rows, 0.5, 2, 1);
    inner.key = cat({"(SELECT CASE WHEN k % 100 < ", matching, " THEN k ELSE -k END FROM (SELECT (",
                     inner.key, ")::int k) drawn)"});
    all[5].setups.push_back(
        {label_of_share(matching / 100.0), with_duplicates(rows, 0.5, 1, 1), inner});
  }
  return all;
}

// The rows are in random order. Each side has a tree, and mmrel's inner side a hash index too.
void load_setup(Contest& contest, const Setup& setup) {
  contest.run_on_both("SET client_min_messages = warning; DROP TABLE IF EXISTS r1, r2");
  int salt = 3;
  for (const auto& [name, relation] :
       {std::pair("r1", setup.outer), std::pair("r2", setup.inner)}) {
    contest.run_on_both(
        cat({"CREATE TABLE ", name, " AS SELECT (", relation.key, ")::int k, n % 100 v",
             series(relation.rows), " ORDER BY ", draw(salt++, relation.rows), ", n; CREATE ",
             relation.key.starts_with("n") ? "UNIQUE" : "", " INDEX ON ", name, " (k)"}));
  }
  if (setup.has_foreign_key)
    contest.run_on_both("ALTER TABLE r1 ADD FOREIGN KEY (k) REFERENCES r2 (k)");
  contest.mmrel().run("CREATE INDEX ON r2 USING hash (k)");
  contest.settle({"r1", "r2"});
}

struct Timing {
  std::string method;
  double seconds;
};

// Leaves only the methods on that `allows` accepts.
template <typename Allows>
Timing time_join(Contest& contest, const std::string& answer, const char* cost_scale,
                 Allows allows) {
  Side& side = contest.mmrel();
  side.run(cat({"SET mmrel.batch_cost_scale = ", cost_scale}));
  for (const JoinMethod& method : kJoinMethods) {
    side.run(cat({"SET mmrel.enable_", method.setting, " = ", allows(method) ? "on" : "off"}));
  }
  const std::string plan = side.run(cat({"EXPLAIN ", kStudiedJoin})).text();
  std::smatch found;
  std::regex_search(plan, found, std::regex(R"(mmrel ([\w ]+ (Join|Merge)))"));

  std::vector<double> times;
  for (int round = 0; round <= contest.options().rounds; ++round) {
    const Stopwatch watch;
    require_equal_answers(answer, side.run(kStudiedJoin).text());
    if (round > 0) times.push_back(watch.seconds());
  }
  return {found.empty() ? "stock" : found.str(1), median(times)};
}

// Prints the setup's row, and adds its points to the panel.
void study_setup(Contest& contest, const Setup& setup, Panel& panel) {
  load_setup(contest, setup);
  const std::string answer = contest.heap().run(kStudiedJoin).text();
  const auto add_point = [&](size_t line, double seconds) {
    panel.values.resize(kJoinMethods.size() + 1);
    panel.values[line].push_back(seconds * 1e3);
    std::cout << " | ";
    if (!std::isnan(seconds)) std::cout << seconds * 1e3;
  };
  panel.labels.push_back(setup.label);
  std::cout << std::fixed << std::setprecision(2) << "| " << panel.title << " | " << setup.label;
  for (size_t line = 0; line < kJoinMethods.size(); ++line) {
    const Timing timing = time_join(contest, answer, "0.001", [&](const JoinMethod& method) {
      return &method == &kJoinMethods[line];
    });
    add_point(line, timing.method == kJoinMethods[line].name ? timing.seconds : NAN);
  }
  const Timing unindexed =
      time_join(contest, answer, "1", [](const JoinMethod& method) { return !method.needs_index; });
  const Timing chosen =
      time_join(contest, answer, "1", [](const JoinMethod& /*method*/) { return true; });
  add_point(kJoinMethods.size(), contest.time(kStudiedJoin).heap);
  panel.marks.push_back(chosen.seconds * 1e3);
  std::cout << " | " << chosen.method << " | " << unindexed.method << " |" << std::endl;
}

}  // namespace

void run_join_study(Contest& contest) {
  std::ofstream file(contest.options().join_plot);
  if (!file) throw std::runtime_error("cannot write " + contest.options().join_plot);
  Plot plot = {"Milliseconds for a join", {}, "the planner's choice", {}};
  for (const JoinMethod& method : kJoinMethods) plot.lines.emplace_back(method.name);
  plot.lines.emplace_back("heap");
  std::cout << "| Experiment | | " << client::join(plot.lines, " | ")
            << " | Chosen | Chosen without indexes |\n|";
  for (size_t column = 0; column < plot.lines.size() + 4; ++column) std::cout << "---|";
  std::cout << "\n";

  for (const Experiment& experiment : list_experiments(contest)) {
    Panel& panel = plot.panels.emplace_back();
    panel.title = experiment.title;
    for (const Setup& setup : experiment.setups) study_setup(contest, setup, panel);
  }
  draw_plot(plot, file);
}

}  // namespace mmrel::bench
