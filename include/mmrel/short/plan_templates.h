// Planning without the planner, for short statements that are not prepared.
//
// If a statement's plan is stable (short/stable_plans.h), it serves whatever the constants are. So
// the stock planner plans the statement's shape once, with parameters in place of the constants,
// and later statements get a copy of the plan with their own constants. Each statement's constant
// expressions are folded first, as the planner would fold them, so a template holds no value from
// an earlier statement.
//
// A constant in a condition becomes a parameter only once two statements have differed in it. Until
// then the planner can match it with a partial index or an index's expression.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Returns null if the statement needs the planner. Does not change the query.
PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters);

}  // namespace mmrel
