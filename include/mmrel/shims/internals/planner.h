// Where mmrel gives the planner false information, or does part of the planner's work itself.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// Whether the planner is only asked how many workers an index build should have. The query then has
// no join tree, and the table is treated as an inheritance parent.
inline bool is_planning_index_build(const PlannerInfo& root) {
  return root.parse->jointree == nullptr;
}

// For an index of an mmrel table. The planner matches row comparisons only with btree indexes, so
// an ordered index is presented as a btree. BRIN's cost estimate is given a table that has pages.
void disguise_for_planner(IndexOptInfo& index);

// Replaces a path without calling add_path, which would free one of the two. Their costs must be
// equal, so that the list stays sorted.
void replace_path(RelOptInfo& rel, const Path* old_path, Path* new_path);

// As much of a planner's state as eval_const_expressions and estimate_expression_value read.
class BarePlanner {
 public:
  BarePlanner(Query* query, ParamListInfo parameters) {
    global_.type = T_PlannerGlobal;
    global_.boundParams = parameters;
    root_.type = T_PlannerInfo;
    root_.glob = &global_;
    root_.parse = query;
  }
  BarePlanner(const BarePlanner&) = delete;
  BarePlanner& operator=(const BarePlanner&) = delete;

  PlannerInfo* root() { return &root_; }
  List* dependencies() const { return global_.invalItems; }

 private:
  PlannerGlobal global_ = {};
  PlannerInfo root_ = {};
};

// Turns a constant's node into that of an external parameter of the same type, in place.
void overwrite_with_parameter(Const* constant, int number);

}  // namespace mmrel
