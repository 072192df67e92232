#include "mmrel/query/run/filter.h"

#include <cassert>

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// An early condition that needs the stock evaluator. It is early because it guards the operand of a
// later vector condition.
class StockPredicate final : public Predicate {
 public:
  StockPredicate(Evaluator& evaluator, List* conditions)
      : filter_(evaluator, ExecInitQual(conditions, &evaluator.state()), conditions) {}

  void apply(Rows& rows, RowFlags& keep) override {
    for (size_t row = 0; row < rows.size(); row++)
      keep.of[row] = keep.of[row] && filter_.passes(rows, row);
  }
  PredicateCost cost() const override { return PredicateCost::kStockEvaluator; }

 private:
  Filter filter_;
};

// The kWords predicates share one compaction of the batch. Each costlier one gets a compacted
// batch.
void apply_cheapest_first(std::span<Predicate* const> predicates, Rows& rows) {
  if (predicates.empty() || rows.size() == 0) return;
  RowFlags keep;
  keep.set_all();
  for (Predicate* predicate : predicates) {
    if (predicate->cost() == PredicateCost::kWords && keep.any(rows.size()))
      predicate->apply(rows, keep);
  }
  rows.keep(keep);
  for (const PredicateCost cost : {PredicateCost::kValues, PredicateCost::kStockEvaluator}) {
    for (Predicate* predicate : predicates) {
      if (predicate->cost() != cost || rows.size() == 0) continue;
      keep.set_all();
      predicate->apply(rows, keep);
      rows.keep(keep);
    }
  }
}

}  // namespace

Filter::Filter(Evaluator& evaluator, List* conditions, Consumption consumption)
    : evaluator_(evaluator), predicates_(memory_in(evaluator.context())) {
  const auto [early, late] = split_conditions(conditions, consumption);
  for (Expr* condition : Members<Expr*>(early)) {
    if (is_vector_condition(condition)) {
      require_execute_in(condition);
      predicates_.push_back(Predicate::create(evaluator, condition));
    } else {
      predicates_.push_back(
          make_in<StockPredicate>(evaluator.context(), evaluator, make_ands_implicit(condition)));
    }
  }
  late_ = ExecInitQual(late, &evaluator.state());
  attributes_ = attributes_in(late);
}

Filter::Filter(Evaluator& evaluator, ExprState* late, List* late_conditions)
    : evaluator_(evaluator),
      predicates_(memory_in(evaluator.context())),
      late_(late),
      attributes_(attributes_in(late_conditions)) {
  assert((late == nullptr) == (late_conditions == NIL));
}

// Reorders only within a run of predicates that cannot fail. A predicate that may fail runs alone.
size_t Filter::apply_early(Rows& rows) {
  const size_t before = rows.size();
  for (std::span<Predicate* const> rest(predicates_.data(), predicates_.size()); !rest.empty();) {
    const auto safe = std::ranges::find_if(rest, &Predicate::may_fail) - rest.begin();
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
    RowFlags keep;
    keep.set_all();
    for (size_t row = 0; row < rows.size(); row++) keep.of[row] = passes(rows, row);
    rows.keep(keep);
  }
  return before - rows.size();
}

}  // namespace mmrel
