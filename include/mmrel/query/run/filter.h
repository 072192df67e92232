// Drops the rows of a batch that fail some conditions.
#pragma once

#include "mmrel/query/conditions.h"
#include "mmrel/query/run/expression.h"

namespace mmrel {

// The work that a predicate does for each row. The order matters: cheapest first, since an AND or
// OR costs the maximum of its parts.
enum class PredicateCost : uint8_t {
  kWords,   // a vector loop over words, which gains nothing from skipping rows that already failed
  kValues,  // reads by-reference values
  kStockEvaluator,
};

// A condition that is tested for a whole batch.
class Predicate {
 public:
  // is_vector_condition must be true of the condition.
  static Predicate* create(Evaluator& evaluator, Expr* condition);

  // Clears the flags of the rows for which the condition is not true.
  virtual void apply(Rows& rows, RowFlags& keep) = 0;
  virtual PredicateCost cost() const { return PredicateCost::kWords; }
  // Whether apply has yet to evaluate an operand that can raise an error.
  virtual bool may_fail() const { return false; }

 protected:
  ~Predicate() = default;
};

// The early conditions (query/conditions.h) are tested first, cheapest first, except that none
// moves past a predicate that may still fail. The late conditions follow in their given order.
class Filter {
 public:
  // The conditions are in the server's order.
  Filter(Evaluator& evaluator, List* conditions, Consumption consumption = Consumption::kToEnd);
  // A filter with only late conditions. `late` is their compiled form.
  Filter(Evaluator& evaluator, ExprState* late, List* late_conditions);

  // These return the number of rows dropped.
  size_t apply(Rows& rows);
  size_t apply_early(Rows& rows);

  bool has_late() const { return late_ != nullptr; }
  // Tests the late conditions on one row. Afterwards the scan slot and the per-row context are
  // ready for other expressions on that row.
  bool passes(Rows& rows, size_t row) const {
    ExprContext* context = evaluator_.start_row();
    if (late_ == nullptr) return true;
    rows.load(row, attributes_, evaluator_.slot());
    return ExecQual(late_, context);
  }

 private:
  Evaluator& evaluator_;
  Vector<Predicate*> predicates_;
  ExprState* late_ = nullptr;
  std::span<const Attribute> attributes_;
};

}  // namespace mmrel
