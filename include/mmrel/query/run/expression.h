// Evaluating a plan node's expressions for a batch.
#pragma once

#include "mmrel/query/operators.h"
#include "mmrel/query/run/rows.h"

extern "C" {
#include "executor/executor.h"
}

namespace mmrel {

// What the expressions of one node share.
class Evaluator {
 public:
  explicit Evaluator(ScanState& state);

  PlanState& state() const { return state_.ps; }
  MemoryContext context() const { return state_.ps.state->es_query_cxt; }
  TupleTableSlot* slot() const { return state_.ss_ScanTupleSlot; }
  size_t attribute_count() const { return slot()->tts_tupleDescriptor->natts; }

  // Advances at each rescan, when the node's parameters may have changed.
  uint64_t generation() const { return generation_; }
  void advance_generation() { generation_++; }

  // Frees the previous row's memory and marks the scan slot as filled. The caller then stores the
  // attributes that it will use.
  ExprContext* start_row() const {
    ExprContext* row = state_.ps.ps_ExprContext;
    CHECK_FOR_INTERRUPTS();
    if (!row->ecxt_per_tuple_memory->isReset) ResetExprContext(row);
    if (TTS_SHOULDFREE(slot())) ExecClearTuple(slot());
    slot()->tts_flags &= ~TTS_FLAG_EMPTY;
    slot()->tts_nvalid = static_cast<AttrNumber>(attribute_count());
    return row;
  }

  // Resets the per-row memory context, and returns work(), run in that context.
  template <typename Function>
  auto with_row_memory(Function work) const {
    MemoryContext memory = state_.ps.ps_ExprContext->ecxt_per_tuple_memory;
    if (!memory->isReset) MemoryContextReset(memory);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    const auto result = work();
    MemoryContextSwitchTo(outer);
    return result;
  }

 private:
  ScanState& state_;
  uint64_t generation_ = 1;
};

// Evaluates an expression for which is_arithmetic is true, a column at a time.
class Arithmetic {
 public:
  Arithmetic(Expr* expression, MemoryContext context);

  // Null if some row needs the stock evaluator, for a large number or to raise an error.
  Decimals* evaluate(Rows& rows);

 private:
  bool read_column(const Column& column, size_t count);

  Expr* expression_;
  MemoryContext context_;
  TypeShape shape_;
  std::optional<Operation> operation_;
  Arithmetic* operands_[2] = {};
  // Only for a column or a constant. An operation overwrites the result of its first operand.
  Decimals* result_ = nullptr;
};

// Any expression, evaluated for a batch. A column is gathered, arithmetic is done a column at a
// time, and everything else goes to the stock evaluator row by row.
class Expression {
 public:
  Expression(Evaluator& evaluator, Expr* expression);

  const TypeShape& shape() const { return shape_; }

  // The values are flattened (TypeShape::flatten), and last as long as the batch. A row that is not
  // in `wanted` raises no error, and its value may be null.
  const Column& evaluate(Rows& rows, const RowFlags* wanted = nullptr) {
    return column_ != nullptr ? rows.column(attribute_of(*column_)) : compute(rows, wanted);
  }
  // Null if the expression is not arithmetic, or if this batch needs the stock evaluator.
  const Decimals* evaluate_as_decimals(Rows& rows) {
    return arithmetic_ != nullptr ? arithmetic_->evaluate(rows) : nullptr;
  }

 private:
  const Column& compute(Rows& rows, const RowFlags* wanted);

  Evaluator& evaluator_;
  TypeShape shape_;
  const Var* column_;
  Arithmetic* arithmetic_ = nullptr;
  ExprState* state_ = nullptr;
  std::span<const Attribute> attributes_;
  Column* result_ = nullptr;
};

}  // namespace mmrel
