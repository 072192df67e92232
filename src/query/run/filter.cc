#include "mmrel/query/run/filter.h"

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// An early condition that is no vector condition. It guards the operand of a later one.
class StockTest final : public Test {
 public:
  StockTest(Evaluator& evaluator, List* conditions)
      : filter_(evaluator, ExecInitQual(conditions, &evaluator.state()), conditions) {}

  void apply(Rows& rows, Flags& keep) override {
    for (size_t row = 0; row < rows.size(); row++)
      keep.of[row] = keep.of[row] && filter_.passes(rows, row);
  }
  Effort effort() const override { return Effort::kStockEvaluator; }

 private:
  Filter filter_;
};

// Those on words share one pass of dropping rows.
void apply_cheapest_first(std::span<Test* const> tests, Rows& rows) {
  if (tests.empty() || rows.size() == 0) return;
  Flags keep;
  keep.set_all();
  for (Test* test : tests) {
    if (test->effort() == Effort::kWords && keep.any(rows.size())) test->apply(rows, keep);
  }
  rows.keep(keep);
  for (const Effort effort : {Effort::kValues, Effort::kStockEvaluator}) {
    for (Test* test : tests) {
      if (test->effort() != effort || rows.size() == 0) continue;
      keep.set_all();
      test->apply(rows, keep);
      rows.keep(keep);
    }
  }
}

}  // namespace

Filter::Filter(Evaluator& evaluator, List* conditions, Reading reading)
    : evaluator_(evaluator), tests_(memory_in(evaluator.context())) {
  const auto [early, late] = split_conditions(conditions, reading);
  for (Expr* condition : Members<Expr*>(early)) {
    if (is_vector_condition(condition)) {
      require_execute_in(condition);
      tests_.push_back(Test::create(evaluator, condition));
    } else {
      tests_.push_back(
          make_in<StockTest>(evaluator.context(), evaluator, make_ands_implicit(condition)));
    }
  }
  late_ = ExecInitQual(late, &evaluator.state());
  attributes_ = attributes_in(late);
}

Filter::Filter(Evaluator& evaluator, ExprState* late, List* its_conditions)
    : evaluator_(evaluator),
      tests_(memory_in(evaluator.context())),
      late_(late),
      attributes_(attributes_in(its_conditions)) {}

size_t Filter::apply_early(Rows& rows) {
  const size_t before = rows.size();
  for (std::span<Test* const> rest(tests_.data(), tests_.size()); !rest.empty();) {
    const auto safe = std::ranges::find_if(rest, &Test::may_fail) - rest.begin();
    const size_t count = std::max<size_t>(safe, 1);
    apply_cheapest_first(rest.first(count), rows);
    rest = rest.subspan(count);
  }
  return before - rows.size();
}

size_t Filter::apply(Rows& rows) {
  const size_t before = rows.size();
  apply_early(rows);
  if (has_late()) {
    Flags keep;
    keep.set_all();
    for (size_t row = 0; row < rows.size(); row++) keep.of[row] = passes(rows, row);
    rows.keep(keep);
  }
  return before - rows.size();
}

}  // namespace mmrel
