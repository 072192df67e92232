// Returning a plan node that has run to the state that it had when the executor started.
//
// The server's own rescan is not enough: it keeps the rows that depend on no changed parameter, and
// it evaluates expressions at once, where a new node would do so only when asked for a row.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether rewind_node knows this kind of stock node.
bool can_rewind(const Plan& plan);

// Frees what the node holds of the last run, apart from its index scan and what close_node ends.
// Must be called for every node of an executor, and for each before its inputs. A custom node is
// rescanned as if its inputs had changed.
void rewind_node(PlanState& node);

// Some nodes get a tuple store or a table scan when the executor starts. That belongs to one run's
// resource owner or snapshot, so the node is closed after it is rewound, and reopened for the next
// run. A CTE's leader must be reopened before its followers. In between, the executor cannot be
// ended.
bool needs_reopening(const PlanState& node);
void close_node(PlanState& node);
void reopen_node(PlanState& node);

// A Values Scan compiles each row anew whenever it reads it. A short list that it has read to the
// end can be compiled for good, since that will raise no new error.
bool is_worth_compiling(const ValuesScanState& scan);
void compile_rows(ValuesScanState& scan);

// Calls visit(PlanState&) for the node's inputs. Subqueries in expressions are not among them.
template <typename Visit>
void for_each_input(PlanState& node, Visit visit) {
  const auto visit_all = [&](PlanState** inputs, int count) {
    for (PlanState* input : std::span(inputs, count)) visit(*input);
  };
  if (auto* append = node_if<AppendState>(&node, T_AppendState)) {
    visit_all(append->appendplans, append->as_nplans);
  } else if (auto* merge = node_if<MergeAppendState>(&node, T_MergeAppendState)) {
    visit_all(merge->mergeplans, merge->ms_nplans);
  } else if (auto* all = node_if<BitmapAndState>(&node, T_BitmapAndState)) {
    visit_all(all->bitmapplans, all->nplans);
  } else if (auto* any = node_if<BitmapOrState>(&node, T_BitmapOrState)) {
    visit_all(any->bitmapplans, any->nplans);
  } else if (auto* custom = node_if<CustomScanState>(&node, T_CustomScanState)) {
    for (PlanState* input : Members<PlanState*>(custom->custom_ps)) visit(*input);
  } else if (auto* subquery = node_if<SubqueryScanState>(&node, T_SubqueryScanState)) {
    visit(*subquery->subplan);
  }
  if (node.lefttree != nullptr) visit(*node.lefttree);
  if (node.righttree != nullptr) visit(*node.righttree);
}

// Null unless the node is an Append or a MergeAppend that prunes its inputs.
inline PartitionPruneState* prune_state_of(PlanState& node) {
  if (IsA(&node, AppendState)) return castNode(AppendState, &node)->as_prune_state;
  return IsA(&node, MergeAppendState) ? castNode(MergeAppendState, &node)->ms_prune_state : nullptr;
}

}  // namespace mmrel
