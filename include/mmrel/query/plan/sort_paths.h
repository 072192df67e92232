// What the nodes over sorted rows need of the paths that sort.
#pragma once

#include "mmrel/query/plan/paths.h"

namespace mmrel {

// The clauses are SortGroupClauses, whose expressions must be in the input's target.
List* pathkeys_of(PlannerInfo* root, List* clauses);
KeysSpec keys_of(PlannerInfo* root, const List* clauses);
// The input itself if it is in that order already.
Path* sorted_by(PlannerInfo* root, RelOptInfo* rel, Path* input, List* clauses);

// The inputs worth trying for a node that takes rows in this order, and reads a batch ahead: the
// cheapest, which will need a sort, and the cheapest in that order. `stops_early` says whether the
// node itself may.
List* inputs_to_stream(PlannerInfo* root, RelOptInfo* input, List* order, bool stops_early);

}  // namespace mmrel
