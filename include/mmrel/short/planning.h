// The short path's part in planning: plan templates, and generic plans for short statements.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Replaces standard_planner, which it calls where it has no shortcut.
PlannedStmt* plan_with_shortcuts(Query* query, const char* text, int options,
                                 ParamListInfo parameters);

}  // namespace mmrel
