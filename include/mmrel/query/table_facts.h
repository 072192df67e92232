// Corrects what the planner has gathered about an mmrel table and its indexes.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void describe_relation(PlannerInfo* root, Oid oid, bool is_parent, RelOptInfo* info);

}  // namespace mmrel
