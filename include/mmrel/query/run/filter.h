// Drops the rows of a batch that fail some conditions.
#pragma once

#include "mmrel/query/run/expression.h"

namespace mmrel {

// A condition of which is_vector_condition holds.
class Test {
 public:
  static Test* create(Evaluator& evaluator, Expr* condition);

  // Clears the flags of the rows for which the condition is not true.
  virtual void apply(Rows& rows, Flags& keep) = 0;
  // Whether it reads only words, so that it is no quicker for having fewer rows to skip.
  virtual bool is_cheap() const { return true; }

 protected:
  ~Test() = default;
};

// Tests go first, the cheap ones before the others. Under row security the planner leaves only
// those that can neither fail nor tell what they have seen. The rest keep their order, in the stock
// evaluator.
class Filter {
 public:
  Filter(Evaluator& evaluator, List* conditions);
  // With the plan's qual as the rest.
  Filter(Evaluator& evaluator, ExprState* rest, List* its_conditions);

  // Returns the number of rows dropped.
  size_t apply(Rows& rows);
  // For a filter without tests. It leaves the row's context ready for more.
  bool passes(Rows& rows, size_t row) const {
    ExprContext* context = evaluator_.start_row();
    if (rest_ == nullptr) return true;
    rows.load(row, attributes_, evaluator_.slot());
    return ExecQual(rest_, context);
  }

 private:
  Evaluator& evaluator_;
  Vector<Test*> tests_;
  ExprState* rest_ = nullptr;
  std::span<const Attribute> attributes_;
};

}  // namespace mmrel
