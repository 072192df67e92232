// Where mmrel's plan nodes do the work of a stock node, from that node's own state.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// For an Append without asynchronous children: moves to the child that is to be read, and returns
// its number, or nothing at the end. The Append has pruned its children, and shares them among
// parallel workers.
std::optional<int> first_child_of(AppendState& append);
std::optional<int> next_child_of(AppendState& append);

// For a Result with a child: whether its one-time filter lets rows pass.
bool passes_one_time_filter(ResultState& result);

// After waiting for a row that another transaction has changed, the executor runs the plan again,
// in which each table gives only one row (EvalPlanQual).
class Recheck {
 public:
  Recheck(ScanState& node, Relation table) : node_(node), table_(table) {}

  static bool is_under_way(const PlanState& node) { return node.state->es_epq_active != nullptr; }
  // Whether the node's table is one of those. A table that a subquery reads is not.
  bool replaces_scan() const;
  // The row's TID, on the first call after each rescan, and unless there is no row.
  std::optional<ItemPointerData> take_row();
  void rescan() const;

 private:
  ScanState& node_;
  Relation table_;
  TupleTableSlot* slot_ = nullptr;
};

// From 18 on, EXPLAIN can print a window function only under a stock WindowAgg. So those in a
// custom node's scan tuple become plain calls. That changes a plan which may be cached, but only
// once.
void hide_window_functions(const CustomScan& plan);

}  // namespace mmrel
