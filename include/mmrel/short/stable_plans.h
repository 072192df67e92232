// Which plans can stand in for those that the planner would tailor to their parameters' values.
//
// Such a *stable* plan finds its rows through indexes, and reads few rows that it then drops. So
// its work is in proportion to the rows that the statement asks for, whatever the values are.
#pragma once

#include "mmrel/short/scan_bounds.h"

namespace mmrel {

// Whether the work that the planner expects is so little that planning is a large part of the
// whole.
bool is_short(const Plan& plan);

// A *long search* is a part of a plan that filters rows, and that is short only if a LIMIT or an
// EXISTS soon has what it needs. Returns what it costs if no row passes, or 0 if there is none.
Cost cost_of_long_search(const PlannedStmt& statement);

// An open range is a parameter's bound on the first column of an index. It may cover the whole
// table.
enum class OpenRanges : uint8_t { kOnlyUnderLimit, kAnywhere };

// The planner must have just made the plan, so that its indexes are locked.
bool is_stable(const PlannedStmt& statement, OpenRanges allowed);

}  // namespace mmrel
