// The LIMIT and the OFFSET of a scan that applies them itself, and how far the scan has come.
#pragma once

#include "mmrel/query/run/explainer.h"

namespace mmrel {

class RowWindow {
 public:
  // Each list has one expression, or none.
  RowWindow(PlanState& state, List* count, List* offset);

  // Works out the bounds for a new pass.
  void start();

  // For a scan that goes forward.

  size_t rows_to_skip() const { return offset_ - std::min(position_, offset_); }
  // The rows that may still follow those. Nothing if there is no LIMIT.
  std::optional<size_t> rows_left() const {
    return count_ ? std::optional(*count_ -
                                  std::min(*count_, position_ - std::min(position_, offset_)))
                  : std::nullopt;
  }
  void advance(size_t rows) { position_ += rows; }

  // For a cursor, which moves a row at a time. The end of the table counts as a row.

  bool may_step(ScanDirection direction) const;
  // Returns whether the row that the scan has come to is in the window.
  bool step(ScanDirection direction);

  void explain(const Explainer& explainer) const;

 private:
  bool is_past_count() const {
    return count_ && position_ > offset_ && position_ - offset_ > *count_;
  }
  std::optional<int64> evaluate(ExprState* bound) const;

  PlanState& state_;
  List* count_expression_;
  List* offset_expression_;
  ExprState* count_state_;
  ExprState* offset_state_;

  size_t offset_ = 0;
  std::optional<size_t> count_;
  // The number of the row that was passed last, from 1.
  size_t position_ = 0;
};

}  // namespace mmrel
