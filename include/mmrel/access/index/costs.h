// What the planner charges for a scan of a native index.
#pragma once

#include "mmrel/access/cost_model.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// From 0 to 1: how far the index's order is that of the rows in memory.
double clustering_of(PlannerInfo* root, const IndexOptInfo& index);
// What a random access to a row of an mmrel table costs more because some have been evicted.
Nanoseconds miss_work(PlannerInfo* root, const RelOptInfo& table);

void estimate_ttree_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                         Cost* total, Selectivity* selectivity, double* correlation, double* pages);
void estimate_mmhash_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                          Cost* total, Selectivity* selectivity, double* correlation,
                          double* pages);

}  // namespace mmrel
