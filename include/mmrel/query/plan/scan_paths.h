// What joins need of the paths that read a table.
#pragma once

#include "mmrel/query/plan/paths.h"

namespace mmrel {

// The columns of `rel` that its own conditions, these others and the rest of the query need.
// Nothing if mmrel's nodes cannot read the relation.
std::optional<List*> readable_columns(PlannerInfo* root, RelOptInfo* rel, const List* others = NIL);

// A path that reads the whole table in the order of a T Tree, for a tree merge.
BatchPath& tree_scan_path(PlannerInfo* root, RelOptInfo* rel, List* columns, IndexOptInfo& index);

}  // namespace mmrel
