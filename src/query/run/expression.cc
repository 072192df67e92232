#include "mmrel/query/run/expression.h"

#include <cassert>

namespace mmrel {

Evaluator::Evaluator(ScanState& state) : state_(state) {
  state.ps.ps_ExprContext->ecxt_scantuple = slot();
  std::fill_n(slot()->tts_isnull, attribute_count(), true);
}

Arithmetic::Arithmetic(Expr* expression, MemoryContext context)
    : expression_(strip_relabeling(expression)),
      context_(context),
      shape_(exprType(as_node(expression))) {
  const std::optional<ArithmeticStep> step = arithmetic_step_in(expression_);
  if (!step) {
    assert(IsA(expression_, Var) || IsA(expression_, Const));
    return;
  }
  assert(list_length(step->operands) == (step->operation ? 2 : 1));
  operation_ = step->operation;
  Arithmetic** next = operands_;
  for (Expr* operand : Members<Expr*>(step->operands)) {
    *next++ = make_in<Arithmetic>(context, operand, context);
  }
}

Decimals* Arithmetic::evaluate(Rows& rows) {
  const size_t count = rows.size();
  if (operands_[0] != nullptr) {
    Decimals* left = operands_[0]->evaluate(rows);
    if (left == nullptr || !operation_) return left;
    const Decimals* right = operands_[1]->evaluate(rows);
    const bool fits = right != nullptr && apply(*operation_, *left, *right, count) &&
                      (!shape_.by_value || fit_in(*left, count, shape_.length));
    return fits ? left : nullptr;
  }

  if (result_ == nullptr) result_ = array_in<Decimals>(context_, 1);
  result_->has_fractions = !shape_.by_value;
  if (const Var* column = as_column(expression_)) {
    return read_column(rows.column(attribute_of(*column)), count) ? result_ : nullptr;
  }
  const Word word = shape_.word_of(castNode(Const, expression_)->constvalue);
  const std::optional<Decimal> constant =
      shape_.by_value ? Decimal{static_cast<int64_t>(word), 0} : decimal_in(word);
  if (!constant) return nullptr;
  std::fill_n(result_->units, count, constant->units);
  std::fill_n(result_->scales, count, constant->scale);
  std::fill_n(result_->nulls, count, false);
  result_->has_nulls = false;
  return result_;
}

bool Arithmetic::read_column(const Column& column, size_t count) {
  Decimals& result = *result_;
  std::copy_n(column.nulls, count, result.nulls);
  result.has_nulls = column.has_nulls;
  if (shape_.by_value) {
    std::memcpy(result.units, column.values, count * sizeof(Word));
    for (size_t at = 0; column.has_nulls && at < count; at++) {
      result.units[at] = column.nulls[at] ? 0 : result.units[at];
    }
    return true;
  }
  for (size_t at = 0; at < count; at++) {
    const std::optional<Decimal> number =
        column.nulls[at] ? Decimal{} : decimal_in(column.values[at]);
    if (!number) return false;
    result.units[at] = number->units;
    result.scales[at] = static_cast<uint8_t>(number->scale);
  }
  return true;
}

Expression::Expression(Evaluator& evaluator, Expr* expression)
    : evaluator_(evaluator), shape_(exprType(as_node(expression))), column_(as_column(expression)) {
  if (is_arithmetic(expression)) {
    arithmetic_ = make_in<Arithmetic>(evaluator.context(), expression, evaluator.context());
  }
  if (column_ != nullptr) return;
  state_ = ExecInitExpr(expression, &evaluator.state());
  attributes_ = attributes_in(expression);
}

const Column& Expression::compute(Rows& rows, const RowFlags* wanted) {
  if (result_ == nullptr) result_ = &new_column(evaluator_.context());
  Column& result = *result_;
  if (const Decimals* integers = shape_.by_value ? evaluate_as_decimals(rows) : nullptr) {
    std::memcpy(result.values, integers->units, rows.size() * sizeof(Word));
    std::copy_n(integers->nulls, rows.size(), result.nulls);
    result.has_nulls = integers->has_nulls;
    return result;
  }

  result.has_nulls = false;
  for (size_t at = 0; at < rows.size(); at++) {
    if (wanted != nullptr && !wanted->of[at]) {
      result.has_nulls = result.nulls[at] = true;
      continue;
    }
    ExprContext* row = evaluator_.start_row();
    rows.load(at, attributes_, evaluator_.slot());
    MemoryContext outer = MemoryContextSwitchTo(row->ecxt_per_tuple_memory);
    const Datum value = ExecEvalExpr(state_, row, &result.nulls[at]);
    result.has_nulls |= result.nulls[at];
    if (!result.nulls[at]) result.values[at] = shape_.copy(shape_.flatten(value), rows.scratch());
    MemoryContextSwitchTo(outer);
  }
  return result;
}

}  // namespace mmrel
