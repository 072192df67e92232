#include "mmrel/query/expr/expression.h"

namespace mmrel {

Evaluator::Evaluator(PlanState& state, TupleTableSlot* slot)
    : fallible_constants(memory_in(state.state->es_query_cxt)),
      kept_results(memory_in(state.state->es_query_cxt)),
      fallbacks(memory_in(state.state->es_query_cxt)),
      state_(state),
      slot_(slot) {
  std::fill_n(slot->tts_isnull, slot->tts_tupleDescriptor->natts, true);
}

Expression::Expression(Evaluator& evaluator, Oid type)
    : evaluator_(evaluator),
      is_numeric_((type < FirstGenbkiObjectId ? type : getBaseType(type)) == NUMERICOID) {}

const Column& Expression::evaluate(Evaluation& evaluation, Selection rows, Form wanted) {
  if (rows.empty() || evaluation.is_abandoned()) return kNullColumn;
  check_stack_depth();
  if (!is_numeric_) wanted = Form::kDatums;
  const Column& result = compute(evaluation, rows, wanted);
  if (evaluation.is_abandoned()) return kNullColumn;
  if (result.form == wanted || result.is_constant) return result;
  if (wanted == Form::kDatums) return as_datums(evaluation, result, rows);
  Column& decimals = decimals_.in(evaluator_.context());
  return convert_to_decimals(result, rows, decimals) ? decimals : result;
}

const Column& Expression::as_datums(Evaluation& evaluation, const Column& result, Selection rows) {
  if (result.form == Form::kDatums) return result;
  if (result.is_constant) return compute(evaluation, rows, Form::kDatums);
  Column& datums = datums_.in(evaluator_.context());
  convert_to_datums(result, rows, datums, evaluation.scratch);
  return datums;
}

Selection Expression::select(Evaluation& evaluation, Selection rows, BatchRow* into) {
  if (rows.empty() || evaluation.is_abandoned()) return {};
  check_stack_depth();
  return choose(evaluation, rows, into);
}

Selection Expression::choose(Evaluation& evaluation, Selection rows, BatchRow* into) {
  return rows.where_true(evaluate(evaluation, rows), into);
}

}  // namespace mmrel
