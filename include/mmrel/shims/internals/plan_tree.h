// Walking a plan and its expressions. The server has a walker only for a started executor's nodes.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Calls visit(Plan&) for the node's inputs. Subqueries in expressions are not among them.
template <typename Visit>
void for_each_input(Plan& plan, Visit visit) {
  const auto visit_all = [&](const List* inputs) {
    for (Plan* input : Members<Plan*>(inputs)) visit(*input);
  };
  check_stack_depth();
  switch (nodeTag(&plan)) {
    case T_Append:
      return visit_all(castNode(Append, &plan)->appendplans);
    case T_MergeAppend:
      return visit_all(castNode(MergeAppend, &plan)->mergeplans);
    case T_BitmapAnd:
      return visit_all(castNode(BitmapAnd, &plan)->bitmapplans);
    case T_BitmapOr:
      return visit_all(castNode(BitmapOr, &plan)->bitmapplans);
    case T_CustomScan:
      return visit_all(castNode(CustomScan, &plan)->custom_plans);
    case T_SubqueryScan:
      return visit(*castNode(SubqueryScan, &plan)->subplan);
    default:
      if (plan.lefttree != nullptr) visit(*plan.lefttree);
      if (plan.righttree != nullptr) visit(*plan.righttree);
  }
}

// Whether test(Plan&) holds for the node and for all nodes below it.
template <typename Test>
bool holds_from(Plan& plan, Test test) {
  bool holds = test(plan);
  for_each_input(plan, [&](Plan& input) { holds = holds && holds_from(input, test); });
  return holds;
}

// Whether test(Plan&) holds for all nodes of the statement, those of its subqueries included.
template <typename Test>
bool holds_for_all_nodes(const PlannedStmt& statement, Test test) {
  for (Plan* subquery : Members<Plan*>(statement.subplans)) {
    if (subquery != nullptr && !holds_from(*subquery, test)) return false;
  }
  return holds_from(*statement.planTree, test);
}

// The addresses (Node**) of the node's members that are expressions or lists of them. Knows only
// the nodes that pass can_rewind (rewind.h), and leaves out the steps that prune partitions.
List* expression_members_of(Plan& plan);

// Whether the node is an Append or a MergeAppend whose inputs are pruned during execution.
bool prunes_partitions(const Plan& plan);

}  // namespace mmrel
