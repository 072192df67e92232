// What the planner is told about mmrel tables and their indexes: that they have no pages to read.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_planner_hooks();

void estimate_table_size(Relation relation, int32* widths, BlockNumber* pages, double* rows,
                         double* all_visible);

void estimate_ttree_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                         Cost* total, Selectivity* selectivity, double* correlation, double* pages);
void estimate_mmhash_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                          Cost* total, Selectivity* selectivity, double* correlation,
                          double* pages);

}  // namespace mmrel
