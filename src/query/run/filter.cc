#include "mmrel/query/run/filter.h"

namespace mmrel {

Filter::Filter(Evaluator& evaluator, List* conditions)
    : evaluator_(evaluator), tests_(memory_in(evaluator.context())) {
  List* rest = NIL;
  ptrdiff_t cheap = 0;
  for (Expr* condition : Members<Expr*>(conditions)) {
    if (!is_vector_condition(condition)) {
      rest = lappend(rest, condition);
      continue;
    }
    Test* test = Test::create(evaluator, condition);
    tests_.insert(test->is_cheap() ? tests_.begin() + cheap++ : tests_.end(), test);
  }
  rest_ = ExecInitQual(rest, &evaluator.state());
  attributes_ = attributes_in(rest);
}

Filter::Filter(Evaluator& evaluator, ExprState* rest, List* its_conditions)
    : evaluator_(evaluator),
      tests_(memory_in(evaluator.context())),
      rest_(rest),
      attributes_(attributes_in(its_conditions)) {}

size_t Filter::apply(Rows& rows) {
  const size_t before = rows.size();
  Flags keep;
  for (size_t next = 0; next < tests_.size() && rows.size() > 0;) {
    keep.set_all();
    do {
      tests_[next++]->apply(rows, keep);
    } while (next < tests_.size() && tests_[next]->is_cheap() && keep.any(rows.size()));
    rows.keep(keep);
  }
  if (rest_ != nullptr) {
    keep.set_all();
    for (size_t row = 0; row < rows.size(); row++) keep.of[row] = passes(rows, row);
    rows.keep(keep);
  }
  return before - rows.size();
}

}  // namespace mmrel
