#include "mmrel/query/run/row_window.h"

namespace mmrel {
namespace {

ExprState* compile_bound(List* bound, PlanState& state) {
  return bound != NIL ? ExecInitExpr(static_cast<Expr*>(linitial(bound)), &state) : nullptr;
}

}  // namespace

RowWindow::RowWindow(PlanState& state, List* count, List* offset)
    : state_(state),
      count_expression_(count),
      offset_expression_(offset),
      count_state_(compile_bound(count, state)),
      offset_state_(compile_bound(offset, state)) {}

// The errors are those of the server's Limit node, in its order. A null bound is none.
void RowWindow::start() {
  position_ = 0;
  const int64 offset = evaluate(offset_state_).value_or(0);
  if (offset < 0) {
    ereport(ERROR, errcode(ERRCODE_INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE),
            errmsg("OFFSET must not be negative"));
  }
  const std::optional<int64> count = evaluate(count_state_);
  if (count && *count < 0) {
    ereport(ERROR, errcode(ERRCODE_INVALID_ROW_COUNT_IN_LIMIT_CLAUSE),
            errmsg("LIMIT must not be negative"));
  }
  offset_ = static_cast<size_t>(offset);
  count_ = count;
}

std::optional<int64> RowWindow::evaluate(ExprState* bound) const {
  if (bound == nullptr) return std::nullopt;
  bool is_null = false;
  const Datum value = ExecEvalExprSwitchContext(bound, state_.ps_ExprContext, &is_null);
  return is_null ? std::nullopt : std::optional(DatumGetInt64(value));
}

bool RowWindow::may_step(ScanDirection direction) const {
  return ScanDirectionIsBackward(direction) ? position_ > offset_ : !is_past_count();
}

bool RowWindow::step(ScanDirection direction) {
  assert(may_step(direction));
  position_ = ScanDirectionIsBackward(direction) ? position_ - 1 : position_ + 1;
  return position_ > offset_ && !is_past_count();
}

void RowWindow::explain(const Explainer& explainer) const {
  explainer.expressions("Limit", count_expression_);
  explainer.expressions("Offset", offset_expression_);
}

}  // namespace mmrel
