// Planning without the planner, for statements by unique key that are not prepared.
//
// Such a statement has the same plan whatever its constants are. So the stock planner plans its
// shape once, with parameters in their places, and later statements get a copy with their own
// constants. Each statement's constant expressions are computed first, as the planner would, so a
// template holds no value from an earlier one.
#pragma once

#include "mmrel/short/era.h"

namespace mmrel {

// Null if the planner has to do it. The query is left as it was.
PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters);

}  // namespace mmrel
