// Hooks that were installed earlier call the server's own planner and executor, and have to be
// called. So plans and executors are kept only where there are none.
#include "mmrel/short/hooks.h"

#include "mmrel/pg/settings.h"
#include "mmrel/short/kept_executor.h"
#include "mmrel/short/key_check.h"
#include "mmrel/short/plan_templates.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "optimizer/planner.h"
#include "tcop/pquery.h"
}

namespace mmrel {
namespace {

planner_hook_type earlier_planner = nullptr;
ExecutorStart_hook_type earlier_start = nullptr;
ExecutorEnd_hook_type earlier_end = nullptr;
ExecutorCheckPerms_hook_type earlier_check = nullptr;
ExecutorCheckPerms_hook_type own_check = nullptr;
object_access_hook_type earlier_access = nullptr;

bool keeps_executors() { return earlier_start == nullptr && earlier_end == nullptr; }

PlannedStmt* on_plan(Query* query, const char* text, int options, ParamListInfo parameters) {
  if (earlier_planner != nullptr) return earlier_planner(query, text, options, parameters);
  PlannedStmt* plan =
      settings().short_path ? plan_from_template(query, text, options, parameters) : nullptr;
  return plan != nullptr ? plan : standard_planner(query, text, options, parameters);
}

void on_start(QueryDesc* query, int flags) {
  if (!keeps_executors() || !settings().short_path) {
    (earlier_start != nullptr ? earlier_start : standard_ExecutorStart)(query, flags);
  } else if (resume_executor(*query, flags)) {
    return;
  } else {
    start_executor(*query, flags);
  }
  for (ResultRelInfo* result : Members<ResultRelInfo*>(query->estate->es_opened_result_relations)) {
    take_over_key_checks(*result);
  }
}

void on_end(QueryDesc* query) {
  for (const List* results : {query->estate->es_opened_result_relations,
                              query->estate->es_tuple_routing_result_relations}) {
    for (const ResultRelInfo* result : Members<ResultRelInfo*>(results))
      take_over_insert_checks(result->ri_RelationDesc);
  }
  if (!park_executor(*query)) (earlier_end != nullptr ? earlier_end : standard_ExecutorEnd)(query);
}

// This is the last hook that COPY calls before it copies the table's triggers.
void on_permissions(const List* range_table) {
  if (ActivePortal == nullptr || ActivePortal->commandTag != CMDTAG_COPY) return;
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(range_table)) {
    if (entry->rtekind != RTE_RELATION || entry->rellockmode != RowExclusiveLock) continue;
    Relation relation = RelationIdGetRelation(entry->relid);
    if (relation == nullptr) continue;
    take_over_insert_checks(relation);
    RelationClose(relation);
  }
}

void on_access(ObjectAccessType access, Oid catalog, Oid oid, int column, void* details) {
  if (earlier_access != nullptr) earlier_access(access, catalog, oid, column, details);
  if (access == OAT_FUNCTION_EXECUTE) note_compiled_function(oid);
}

}  // namespace

bool others_check_rights() {
  return earlier_check != nullptr || ExecutorCheckPerms_hook != own_check;
}

void install_short_path() {
  install_era_callbacks();
  earlier_planner = std::exchange(planner_hook, on_plan);
  earlier_start = std::exchange(ExecutorStart_hook, on_start);
  earlier_end = std::exchange(ExecutorEnd_hook, on_end);
  earlier_access = std::exchange(object_access_hook, on_access);
  earlier_check = ExecutorCheckPerms_hook;
  ExecutorCheckPerms_hook = own_check = [](List* range_table, auto... rest) {
    on_permissions(range_table);
    return earlier_check == nullptr || earlier_check(range_table, rest...);
  };
  if (earlier_planner != nullptr || !keeps_executors()) {
    ereport(
        LOG, errmsg("mmrel's short path for single-row statements is limited"),
        errdetail("A library that was loaded before mmrel hooks into the planner or the executor."),
        errhint("List mmrel first in shared_preload_libraries."));
  }
}

}  // namespace mmrel
