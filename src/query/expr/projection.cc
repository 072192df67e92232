#include "mmrel/query/expr/projection.h"

#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"

namespace mmrel {

Projection::Projection(Evaluator& evaluator, Rows& input)
    : evaluator_(evaluator),
      input_(input),
      rows_(evaluator.context()),
      computed_(memory_in(evaluator.context())),
      slicer_(evaluator.context()) {}

void Projection::add(Attribute attribute, Expr* expression, Form wanted) {
  if (const Var* column = as_column(expression)) return pass_on(attribute, attribute_of(*column));
  rows_.define_computed(attribute);
  computed_.push_back({attribute, Expression::compile(evaluator_, expression), wanted});
  can_fail_ |= can_fail_for_rows(expression);
}

void Projection::add_target_list(const List* targets) {
  for (const TargetEntry* entry : Members<TargetEntry*>(targets))
    add(entry->resno - 1, entry->expr);
}

size_t Projection::project(Caution caution) {
  const Selection rest = input_.all().subspan(next_row_);
  const size_t count =
      computed_.empty()
          ? rest.size()
          : slicer_.run(input_, rest, caution, [&](Evaluation& evaluation, Selection slice) {
              for (const Computed& computed : computed_) {
                rows_.set_computed(computed.attribute, computed.expression->evaluate(
                                                           evaluation, slice, computed.wanted));
              }
            });
  rows_.start(count, &input_, next_row_);
  next_row_ += count;
  return count;
}

bool Projection::next() { return next_row_ < input_.size() && project(Caution::kNone) > 0; }

bool Projection::try_whole_batch() {
  start();
  return project(Caution::kRaiseNoError) == input_.size();
}

}  // namespace mmrel
