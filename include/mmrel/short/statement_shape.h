// Taking a statement apart into its *shape* and its constants, for plan templates.
#pragma once

#include "mmrel/shims/internals/planner.h"

namespace mmrel {

// A hash of the statement that leaves out the values of its constants. Nothing if the statement has
// a part for which templates are not known to be correct, or a table that is not mmrel's.
std::optional<uint64_t> hash_of_shape(Query& query);

// Folds constant expressions, with the planner's own code. It folds only what the planner is sure
// to fold, since folding can raise an error.
class ConstantFolder {
 public:
  ConstantFolder(Query* query, ParamListInfo parameters) : planner_(query, parameters) {}

  // Returns a folded copy of the query, which may share parts with it.
  Query* fold();

  // The planner evaluates a stable operand for its estimates, so an error in the operand is raised
  // even if no row reaches the condition. This does the same. False if the result is no constant.
  bool evaluate_operand(void* operand);

  // The functions and domains that have been folded away.
  List* dependencies() const { return planner_.dependencies(); }

 private:
  BarePlanner planner_;
};

// Whether the planner might find that two constants contradict each other, as in "a = 1 AND a = 2",
// and so skip an operand that can fail.
bool may_skip_fallible_operand(Query& folded);

// The constants that may differ between statements of one shape, in a fixed order.
class Literals {
 public:
  explicit Literals(Query& folded);

  // False if a constant decides a condition, and so changes the plan's form.
  bool can_vary() const { return can_vary_; }
  int size() const { return list_length(constants_); }
  Const* operator[](int number) const { return list_nth_node(Const, constants_, number); }
  // The numbers of those that stand in no condition, and so do not matter to the choice of a plan.
  const Bitmapset* plain_values() const { return plain_values_; }

  // Calls work() with the constants blanked out, so that all statements of one shape compare equal.
  void while_blank(Work work) const;

 private:
  static bool collect(Node* node, void* context);

  List* constants_ = NIL;
  Bitmapset* plain_values_ = nullptr;
  bool can_vary_ = true;
  bool is_in_condition_ = false;
};

}  // namespace mmrel
