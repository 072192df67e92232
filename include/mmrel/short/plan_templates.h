// Planning without the planner, for unprepared statements that find a row by a unique key.
//
// Such a statement has the same plan whatever its constants are. So the stock planner plans its
// shape once, with parameters in place of the constants, and later statements get a copy of the
// plan with their own constants. Each statement's constant expressions are folded first, as the
// planner would fold them, so a template holds no value from an earlier statement.
#pragma once

#include "mmrel/short/generation.h"

namespace mmrel {

// Returns null if the statement needs the planner. Does not change the query.
PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters);

}  // namespace mmrel
