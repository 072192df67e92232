#include "mmrel/short/planning.h"

#include "mmrel/short/generic_plans.h"
#include "mmrel/short/path_counts.h"
#include "mmrel/short/plan_templates.h"

extern "C" {
#include "optimizer/planner.h"
}

namespace mmrel {

// The server passes no text for some of its own queries.
PlannedStmt* plan_with_shortcuts(Query* query, const char* text, int options,
                                 ParamListInfo parameters) {
  PlannedStmt* statement = plan_from_template(query, text, options, parameters);
  const bool is_from_template = statement != nullptr;
  if (statement == nullptr && parameters == nullptr && text != nullptr)
    statement = plan_for_short_runs(query, text, options);
  if (statement == nullptr) statement = standard_planner(query, text, options, parameters);
  if (!is_from_template && !uses_mmrel(*statement)) return statement;
  count_path(is_from_template ? StatementPath::kPlanTemplate : StatementPath::kPlanner);
  if (parameters != nullptr && text != nullptr) note_custom_plan(*statement, text);
  return statement;
}

}  // namespace mmrel
