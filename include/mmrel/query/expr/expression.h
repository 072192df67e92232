// The evaluator of expressions: a tree whose nodes each work on a column at a time.
//
// A node evaluates under a selection, which is how CASE, COALESCE, AND and OR keep an operand from
// the rows that the server would keep it from. A function is a kernel if it has one, and is
// otherwise called for each row. A subtree of any other kind goes to the stock evaluator.
#pragma once

#include "mmrel/query/expr/analysis.h"
#include "mmrel/query/rows/rows.h"

extern "C" {
#include "executor/executor.h"
}

namespace mmrel {

// What has been read from a subquery, which holds until one of its parameters changes.
struct KeptResult {
  const Bitmapset* parameters;
  bool is_stale = true;
};

// What the expressions of one plan node share.
class Evaluator {
 public:
  // The slot is virtual, and has the attributes that the node's expressions read.
  Evaluator(PlanState& state, TupleTableSlot* slot);

  PlanState& state() const { return state_; }
  MemoryContext context() const { return state_.state->es_query_cxt; }
  // Reset for each row, or each value, that the server works on.
  MemoryContext row_memory() const { return state_.ps_ExprContext->ecxt_per_tuple_memory; }
  TupleTableSlot* slot() const { return slot_; }
  Oid type_of(Attribute attribute) const {
    return TupleDescAttr(slot_->tts_tupleDescriptor, static_cast<int>(attribute))->atttypid;
  }

  // Advances at each rescan, when the node's parameters may have changed.
  uint64_t generation() const { return generation_; }
  void advance_generation() {
    generation_++;
    for (KeptResult* result : kept_results)
      result->is_stale |= bms_overlap(result->parameters, state_.chgParam);
  }

  // Frees the previous row's memory and marks the slot as filled. The caller then stores the
  // attributes that it will use.
  ExprContext* start_row() const {
    ExprContext* row = state_.ps_ExprContext;
    CHECK_FOR_INTERRUPTS();
    if (!row->ecxt_per_tuple_memory->isReset) ResetExprContext(row);
    if (TTS_SHOULDFREE(slot_)) ExecClearTuple(slot_);
    slot_->tts_flags &= ~TTS_FLAG_EMPTY;
    slot_->tts_nvalid = static_cast<AttrNumber>(slot_->tts_tupleDescriptor->natts);
    row->ecxt_scantuple = row->ecxt_outertuple = slot_;
    return row;
  }

  // For each constant subtree that can raise an error, the generation in which it was last
  // evaluated.
  Vector<const uint64_t*> fallible_constants;
  Vector<KeptResult*> kept_results;
  Vector<Fallback> fallbacks;

 private:
  PlanState& state_;
  TupleTableSlot* slot_;
  uint64_t generation_ = 1;
};

// A reader that may stop early must meet no error from a row that it has not asked for. For such a
// reader a batch is evaluated *cautiously*: by kernels, which raise no error, and by what cannot
// fail.
enum class Caution : uint8_t { kNone, kRaiseNoError };

// One attempt to evaluate expressions for some rows. It is abandoned where it would have to risk an
// error, or once its values take too much memory. Its results then mean nothing.
class Evaluation {
 public:
  Evaluation(Rows& its_batch, Scratch& its_scratch, Caution caution, size_t byte_limit)
      : batch(its_batch), scratch(its_scratch), caution_(caution), byte_limit_(byte_limit) {}

  bool is_abandoned() const { return is_too_risky_ || is_too_large(); }
  bool is_too_large() const { return scratch.bytes() > byte_limit_; }
  // Whether to go on with work that can, or cannot, raise an error.
  bool permits(bool can_fail) {
    is_too_risky_ |= can_fail && caution_ == Caution::kRaiseNoError;
    return !is_abandoned();
  }

  Rows& batch;
  // For by-reference results.
  Scratch& scratch;

 private:
  Caution caution_;
  size_t byte_limit_;
  bool is_too_risky_ = false;
};

// Evaluates as many rows at a time as keeps their values within kMostBatchBytes, but at least one.
class Slicer {
 public:
  explicit Slicer(MemoryContext context) : scratch_(memory_in(context)) {}

  // Calls evaluate(evaluation, slice) for some of the first rows, and returns their number. The
  // values last until the next call. Returns 0 if the caution stops it.
  template <typename Evaluate>
  size_t run(Rows& batch, Selection rows, Caution caution, Evaluate evaluate) {
    for (;;) {
      const Selection slice = rows.first(std::min(rows.size(), most_rows_));
      scratch_.clear();
      Evaluation evaluation(batch, scratch_, caution,
                            slice.size() > 1 ? kMostBatchBytes : SIZE_MAX);
      evaluate(evaluation, slice);
      if (evaluation.is_too_large()) {
        most_rows_ = std::max<size_t>(slice.size() / 8, 1);
        continue;
      }
      if (slice.size() == most_rows_ && scratch_.bytes() < kMostBatchBytes / 4)
        most_rows_ = std::min(2 * most_rows_, kBatchSize);
      return evaluation.is_abandoned() ? 0 : slice.size();
    }
  }

 private:
  Scratch scratch_;
  size_t most_rows_ = kBatchSize;
};

class Expression {
 public:
  // The expression must not be volatile. Checks the privileges to execute its functions.
  static Expression* compile(Evaluator& evaluator, Expr* expression);

  // The result lasts until the next call. It comes as datums, unless decimals are wanted and all
  // the rows have numerics that fit.
  const Column& evaluate(Evaluation& evaluation, Selection rows, Form wanted = Form::kDatums);
  // Takes this expression's last result.
  const Column& as_datums(Evaluation& evaluation, const Column& result, Selection rows);
  // The rows for which a condition is true. They are stored in `into`, which may be where `rows`
  // are.
  Selection select(Evaluation& evaluation, Selection rows, BatchRow* into);

 protected:
  Expression(Evaluator& evaluator, Oid type);
  ~Expression() = default;

  // The rows are not empty. The result may be in either form.
  virtual const Column& compute(Evaluation& evaluation, Selection rows, Form wanted) = 0;
  virtual Selection choose(Evaluation& evaluation, Selection rows, BatchRow* into);

  Column& start_result(Form form = Form::kDatums) {
    Column& result = result_.in(evaluator_.context());
    result.start(form);
    return result;
  }

  Evaluator& evaluator_;

 private:
  bool is_numeric_;
  LazyColumn result_;
  LazyColumn datums_;
  LazyColumn decimals_;
};

}  // namespace mmrel
