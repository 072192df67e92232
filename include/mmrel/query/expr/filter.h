// Drops the rows of a batch that fail some conditions.
//
// Conditions that cannot fail are tested in whichever order has proved cheapest. One that can fail
// keeps its place (query/conditions.h).
#pragma once

#include "mmrel/access/cost_model.h"
#include "mmrel/kernel/code_filter.h"
#include "mmrel/query/expr/expression.h"
#include "mmrel/query/rows/keys.h"

namespace mmrel {

// mmrel's counts use these fields of Instrumentation, because the server sums them over parallel
// workers.
using Counter = double Instrumentation::*;
inline constexpr Counter kRemovedByQual = &Instrumentation::nfiltered1;
inline constexpr Counter kRemovedByFilter = &Instrumentation::nfiltered2;
inline constexpr Counter kWorkDone = &Instrumentation::ntuples2;

inline void add_count(PlanState& state, Counter counter, size_t count) {
  if (state.instrument != nullptr && counter != nullptr)
    state.instrument->*counter += static_cast<double>(count);
}

// The keys of a hash join's inner side, with which the nodes below its outer side drop the rows
// that cannot match.
struct KeyFilter {
  Keys& keys;
  CodeFilter codes;
  bool is_ready = false;
  size_t rows_removed = 0;
};

class Filter {
 public:
  explicit Filter(Evaluator& evaluator);

  // The conditions are in the server's order. The node's counter, if any, gets the rows that they
  // drop.
  void add(const List* conditions, Counter counter = nullptr);
  void add(KeyFilter& keys, Attributes attributes);

  bool is_empty() const { return conditions_.empty(); }
  bool can_fail() const;

  void apply(Rows& batch) { apply(batch, Caution::kNone); }
  // With caution, some conditions may be left pending. Returns whether all have been tested.
  bool apply(Rows& batch, Caution caution);
  // Tests the pending conditions on one row.
  bool passes_pending(Rows& batch, size_t row);

 private:
  struct Condition {
    Expression* expression;
    KeyFilter* keys;
    Attributes attributes;
    Counter counter;
    Nanoseconds work;
    bool fails_for_rows;
    // A range in the evaluator's fallible_constants.
    size_t first_constant = 0;
    size_t end_of_constants = 0;
    double tested = 0;
    double passed = 0;
  };

  bool may_fail(const Condition& condition) const;
  void reorder();
  std::optional<Selection> test(Condition& condition, Rows& batch, Selection rows, Caution caution,
                                BatchRow* into);

  Evaluator& evaluator_;
  Vector<Condition> conditions_;
  // The order of testing, which is the given one again after a rescan if a constant can fail.
  Vector<Condition*> order_;
  Slicer slicer_;
  size_t first_pending_ = 0;
  size_t batches_ = 0;
  uint64_t generation_ = 0;
};

}  // namespace mmrel
