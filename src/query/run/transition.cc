#include "mmrel/query/run/transition.h"

#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"

namespace mmrel {

// An argument is computed only for the rows that pass the filter.
Transition::Transition(const AggregatorSpec& spec, Expr* filter, Input& input)
    : aggregator_(*Aggregator::create(spec)),
      form_(aggregator_.argument_form()),
      attributes_(memory_in(spec.evaluator.context())),
      columns_(list_length(spec.first().arguments), memory_in(spec.evaluator.context())) {
  for (Expr* argument : Members<Expr*>(spec.first().arguments)) {
    const bool needs_guard = filter != nullptr && as_column(argument) == nullptr &&
                             (can_fail(argument) || !is_vector_expression(argument));
    attributes_.push_back(
        input.attribute_for(needs_guard ? null_unless(filter, argument) : argument, form_));
  }
  if (filter != nullptr) attributes_.push_back(input.attribute_for(filter));
}

}  // namespace mmrel
