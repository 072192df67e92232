// What the planner charges for a scan of a native index.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void estimate_ttree_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                         Cost* total, Selectivity* selectivity, double* correlation, double* pages);
void estimate_mmhash_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                          Cost* total, Selectivity* selectivity, double* correlation,
                          double* pages);

}  // namespace mmrel
