// What the planner is told about an mmrel table: its rows as they are now, and no pages to read.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_table_facts();

void estimate_table_size(Relation relation, int32* widths, BlockNumber* pages, double* rows,
                         double* all_visible);

}  // namespace mmrel
