// Letting a short prepared statement use its generic plan.
//
// The plan cache makes a custom plan for each run as long as the generic plan seems to cost more.
// It seems so whenever the planner has to guess: for a range or a LIMIT that is a parameter, and
// for partitions that will be pruned. If a statement's custom plans have all been short, mmrel
// looks for a generic plan that is stable (short/stable_plans.h), and gives it their cost.
//
// The guess can also be far too low, as for "LIKE $1 LIMIT 10". So a generic plan that is not
// stable is charged for the whole of a search that is much longer than a custom plan's.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// For a plan on mmrel tables that was made for the values of its parameters.
void note_custom_plan(const PlannedStmt& statement, const char* text);

// For a call of the planner without values. Returns null if the statement is not known to be short.
PlannedStmt* plan_for_short_runs(Query* query, const char* text, int options);

// For the hook on a table's paths. Does nothing unless plan_for_short_runs has asked for it.
void assume_narrow_ranges(PlannerInfo* root, RelOptInfo* rel);

}  // namespace mmrel
