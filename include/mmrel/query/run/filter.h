// Drops the rows of a batch that fail some conditions.
#pragma once

#include "mmrel/query/conditions.h"
#include "mmrel/query/run/expression.h"

namespace mmrel {

// What a test does for each row, from the cheapest up. One that reads only words is no quicker for
// having fewer rows to skip.
enum class Effort : uint8_t { kWords, kValues, kStockEvaluator };

// A condition that is tested for a whole batch.
class Test {
 public:
  // For a condition of which is_vector_condition holds.
  static Test* create(Evaluator& evaluator, Expr* condition);

  // Clears the flags of the rows for which the condition is not true.
  virtual void apply(Rows& rows, Flags& keep) = 0;
  virtual Effort effort() const { return Effort::kWords; }
  // Whether it has yet to work out an operand that can fail.
  virtual bool may_fail() const { return false; }

 protected:
  ~Test() = default;
};

// The early conditions (query/conditions.h) go first, the cheap ones before the others. But one
// that may still fail keeps its place among them. The late ones follow in their order.
class Filter {
 public:
  // The conditions are in the server's order.
  Filter(Evaluator& evaluator, List* conditions, Reading reading = Reading::kToEnd);
  // With only late conditions, which have been compiled.
  Filter(Evaluator& evaluator, ExprState* late, List* its_conditions);

  // These return the number of rows dropped.
  size_t apply(Rows& rows);
  size_t apply_early(Rows& rows);

  bool has_late() const { return late_ != nullptr; }
  // Tests the late conditions. It leaves the row's context ready for more.
  bool passes(Rows& rows, size_t row) const {
    ExprContext* context = evaluator_.start_row();
    if (late_ == nullptr) return true;
    rows.load(row, attributes_, evaluator_.slot());
    return ExecQual(late_, context);
  }

 private:
  Evaluator& evaluator_;
  Vector<Test*> tests_;
  ExprState* late_ = nullptr;
  std::span<const Attribute> attributes_;
};

}  // namespace mmrel
