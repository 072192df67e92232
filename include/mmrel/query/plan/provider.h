// The planner's side of mmrel's own scans, joins and aggregates. It adds paths, and the planner
// chooses between these and the stock paths by cost.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// For the postmaster. Defines the settings, and registers the nodes so that workers can read plans.
void install_query_provider();

// A hash of the settings that decide between kinds of plan node, the server's and mmrel's.
uint64_t hash_of_planner_settings();

// For the planner's hooks.
void offer_scan_paths(PlannerInfo* root, RelOptInfo* rel);
void offer_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                      JoinType type, JoinPathExtraData* details);
void offer_upper_paths(PlannerInfo* root, UpperRelationKind stage, RelOptInfo* input,
                       RelOptInfo* rel, void* details);

}  // namespace mmrel
