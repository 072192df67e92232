// One dispatcher for each hook, in the order in which a statement meets them.
//
// "Previous" is the hook of a library that was loaded before mmrel. Libraries that are loaded later
// wrap these dispatchers.

#include "mmrel/hooks.h"
#include "mmrel/access/drops.h"
#include "mmrel/access/value_references.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/query/plan/provider.h"
#include "mmrel/query/stock_report.h"
#include "mmrel/query/table_facts.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/shims/statements/alias.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"
#include "mmrel/shims/statements/user_code.h"
#include "mmrel/short/dependencies.h"
#include "mmrel/short/generic_plans.h"
#include "mmrel/short/kept_executor.h"
#include "mmrel/short/key_check.h"
#include "mmrel/short/path_counts.h"
#include "mmrel/short/planning.h"
#include "mmrel/table/pinning.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/table/quota_setting.h"
#include "mmrel/table/quotas.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/transaction.h"
#include "mmrel/worker/evictor.h"

extern "C" {
#include "optimizer/paths.h"
#include "optimizer/plancat.h"
#include "optimizer/planner.h"
#include "storage/ipc.h"
#include "utils/inval.h"
#include "utils/resowner.h"
}

namespace mmrel {

namespace {

struct PreviousHooks {
  shmem_startup_hook_type shared_memory_startup;
  planner_hook_type planner;
  get_relation_info_hook_type relation_info;
  set_rel_pathlist_hook_type scan_paths;
  set_join_pathlist_hook_type join_paths;
  create_upper_paths_hook_type upper_paths;
  ExplainOneQuery_hook_type explain;
  ExecutorCheckPerms_hook_type permission_check;
  ExecutorStart_hook_type executor_start;
  ExecutorRun_hook_type executor_run;
  ExecutorFinish_hook_type executor_finish;
  ExecutorEnd_hook_type executor_end;
  ProcessUtility_hook_type utility;
  object_access_hook_type object_access;
  needs_fmgr_hook_type function_lookup;
  fmgr_hook_type function_call;
};

PreviousHooks previous = {};

// The previous hook, or else what the server does without one.
template <typename Hook>
Hook next(Hook hook, std::type_identity_t<Hook> standard) {
  return hook != nullptr ? hook : standard;
}

template <typename Hook>
void set_hook(Hook& hook, Hook& saved, std::type_identity_t<Hook> dispatcher) {
  saved = std::exchange(hook, dispatcher);
}

// The arena, and then each structure that lives in it.
void on_shared_memory_startup() {
  if (previous.shared_memory_startup != nullptr) previous.shared_memory_startup();
  Arena& arena = map_shared_arena();
  create_registry(arena);
  create_processor_latch(arena);
  create_evictor_latch(arena);
  create_quotas(arena);
  create_requests(arena);
  create_path_counts(arena);
  create_test_points(arena);
  create_value_references(arena);
}

// Planning

// 1. Reflection, which may replace the query.
// 2. Masks are hidden, or the planner would read the root page of what it takes for a btree.
// 3. The previous hook, which has to see every query. If there is none, the short path, which
//    may do without the planner.
// 4. EXPLAIN VERBOSE learns which plan is its own.
PlannedStmt* on_plan(Query* query, const char* text, int options, ParamListInfo parameters) {
  assert(lock_order::may_take_heavyweight_lock());
  const Query* given = std::exchange(query, reflect_stock_methods(query));
  PlannedStmt* plan = nullptr;
  without_masks([&] {
    const bool has_shortcuts = previous.planner == nullptr && settings().short_path;
    plan = (has_shortcuts ? plan_with_shortcuts : next(previous.planner, standard_planner))(
        query, text, options, parameters);
    if (!has_shortcuts && uses_mmrel(*plan)) count_path(StatementPath::kPlanner);
  });
  note_plan_to_explain(given, plan);
  return plan;
}

// In the next four hooks the previous hook runs first, so that mmrel sees the indexes and paths
// that it adds.

void on_relation_info(PlannerInfo* root, Oid oid, bool is_parent, RelOptInfo* info) {
  if (previous.relation_info != nullptr) previous.relation_info(root, oid, is_parent, info);
  describe_relation(root, oid, is_parent, info);
}

// The short path may first replace the server's own paths.
void on_scan_paths(PlannerInfo* root, RelOptInfo* rel, Index number, RangeTblEntry* entry) {
  assume_narrow_ranges(root, rel);
  if (previous.scan_paths != nullptr) previous.scan_paths(root, rel, number, entry);
  offer_scan_paths(root, rel);
}

void on_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                   JoinType type, JoinPathExtraData* details) {
  if (previous.join_paths != nullptr) previous.join_paths(root, rel, outer, inner, type, details);
  offer_join_paths(root, rel, outer, inner, type, details);
}

void on_upper_paths(PlannerInfo* root, UpperRelationKind stage, RelOptInfo* input, RelOptInfo* rel,
                    void* details) {
  if (previous.upper_paths != nullptr) previous.upper_paths(root, stage, input, rel, details);
  offer_upper_paths(root, stage, input, rel, details);
}

// Around the previous hook, the planner's reasons for stock nodes are collected.
void on_explain(Query* query, int options, IntoClause* into, ExplainState* output, const char* text,
                ParamListInfo parameters, QueryEnvironment* environment) {
  explain_with_stock_report(query, *output, [&] {
    next(previous.explain, kExplainOneQuery)(query, options, into, output, text, parameters,
                                             environment);
  });
}

// Execution. A parameter pack stands for the arguments that differ between versions.

// 1. COPY's foreign-key checks are redirected. 2. The previous hook, which alone can refuse.
template <typename... Rest>
bool on_permission_check(List* range_table, Rest... rest) {
  redirect_key_checks_of_copy(range_table);
  return previous.permission_check == nullptr || previous.permission_check(range_table, rest...);
}

bool others_check_permissions() {
  const ExecutorCheckPerms_hook_type own = on_permission_check;
  return previous.permission_check != nullptr || ExecutorCheckPerms_hook != own;
}

void on_object_access(ObjectAccessType access, Oid catalog, Oid oid, int column, void* details);

// A previous hook must be called, and it calls the server's own ExecutorStart or ExecutorEnd, which
// rules out a kept executor.
bool can_keep_executors() {
  return previous.executor_start == nullptr && previous.executor_end == nullptr;
}

Auditing auditing() {
  const bool watches_objects =
      previous.object_access != nullptr || object_access_hook != on_object_access;
  return watches_objects || others_check_permissions() ? Auditing::kOn : Auditing::kOff;
}

// 1. A parked executor is resumed, and nothing more is needed. 2. Otherwise masks are applied, and
// a new executor is started. 3. Its foreign-key checks are redirected.
void on_executor_start(QueryDesc* query, int flags) {
  assert(lock_order::may_take_heavyweight_lock());
  const bool keeps = can_keep_executors() && settings().short_path;
  if (keeps && !is_in_masked_call() && resume_executor(*query, flags, auditing())) return;
  start_executor_with_shims(query, [&] {
    keeps ? start_executor(*query, flags)
          : next(previous.executor_start, standard_ExecutorStart)(query, flags);
    redirect_key_checks_at_start(*query->estate);
  });
}

// In the next two hooks, masks are applied around the previous hook.

template <typename... Rest>
void on_executor_run(QueryDesc* query, Rest... rest) {
  run_executor_with_shims(
      query, [&] { next(previous.executor_run, standard_ExecutorRun)(query, rest...); });
}

void on_executor_finish(QueryDesc* query) {
  finish_executor_with_shims(
      query, [&] { next(previous.executor_finish, standard_ExecutorFinish)(query); });
}

// 1. EXPLAIN VERBOSE gets its report of stock nodes. 2. The run is counted, and after an executor's
// first, later inserts' foreign-key checks are redirected. 3. The executor is parked, or else
// ended. 4. The pins of its parallel workers pass to this backend.
void on_executor_end(QueryDesc* query) {
  assert(query->estate != nullptr);
  report_stock_nodes(*query);
  if (is_resumed(*query)) {
    count_path(StatementPath::kKeptExecutor);
  } else {
    redirect_key_checks_at_end(*query->estate);
    if (uses_mmrel(*query->estate)) count_path(StatementPath::kNewExecutor);
  }
  const bool had_workers = query->estate->es_use_parallel_mode;
  if (!park_executor(*query)) next(previous.executor_end, standard_ExecutorEnd)(query);
  if (had_workers) adopt_pins_of_workers();
}

// Utility statements and the catalog

// Each step wraps the next: 1. a procedure keeps its pins on large values; 2. the shims, which may
// replace the statement; 3. drops; 4. changes of quotas; 5. the previous hook.
void on_utility(PlannedStmt* planned, const char* text, bool read_only,
                ProcessUtilityContext context, ParamListInfo parameters,
                QueryEnvironment* environment, DestReceiver* receiver,
                QueryCompletion* completion) {
  assert(lock_order::may_take_heavyweight_lock());
  provide_pin_labels_for(planned->utilityStmt);
  const auto run = [&] {
    next(previous.utility, standard_ProcessUtility)(planned, text, read_only, context, parameters,
                                                    environment, receiver, completion);
  };
  const auto run_watching_quotas = [&] { watch_quota_changes(planned->utilityStmt, run); };
  const auto run_watching_drops = [&] {
    watch_drops(planned->utilityStmt, context, run_watching_quotas);
  };
  const auto run_with_shims = [&] { run_utility_with_shims(planned, context, run_watching_drops); };
  IsA(planned->utilityStmt, CallStmt) || IsA(planned->utilityStmt, DoStmt)
      ? keep_pins_during(run_with_shims)
      : run_with_shims();
}

// 1. The previous hook, which may refuse the access before mmrel acts on it.
// 2. The short path notes the functions of an executor.
// 3. Drops, while a dropped index is still open under its mask.
// 4. The shims.
void on_object_access(ObjectAccessType access, Oid catalog, Oid oid, int column, void* details) {
  if (previous.object_access != nullptr)
    previous.object_access(access, catalog, oid, column, details);
  if (access == OAT_FUNCTION_EXECUTE) note_compiled_function(oid);
  free_memory_of_dropped_object(access, catalog, oid, column, details);
  adapt_object_to_method(access, catalog, oid, column, details);
}

bool on_function_lookup(Oid function) {
  return (previous.function_lookup != nullptr && previous.function_lookup(function)) ||
         watches_calls_of(function);
}

void on_function_call(FmgrHookEventType event, FmgrInfo* function, Datum* argument) {
  if (previous.function_call != nullptr) previous.function_call(event, function, argument);
  handle_watched_call(event, function);
}

// In the next two callbacks the order of the calls does not matter. InvalidOid stands for all
// relations.

void on_relation_invalidation(Datum /*argument*/, Oid relation) {
  if (!OidIsValid(relation)) invalidate_cached_quotas();
  note_relation_change(relation);
  reapply_masks(relation);
}

void on_catalog_invalidation(Datum /*argument*/, int cache, uint32 /*hash*/) {
  cache == AMNAME ? keep_aliases_cached() : note_catalog_change(cache);
}

// Transactions

// 1. The shims. Their check of files may refuse the commit, so it precedes any announcement of what
//    the commit drops. 2. The tables: flushing the log, and freeing memory. 3. Pins on large
//    values.
void on_transaction(XactEvent event, void* /*argument*/) {
  assert(!lock_order::holds_latch());
  switch (event) {
    case XACT_EVENT_PRE_COMMIT:
    case XACT_EVENT_PRE_PREPARE:
      refuse_swapped_files();
      break;
    case XACT_EVENT_COMMIT:
      keep_method_changes();
      keep_pin_changes();
      break;
    case XACT_EVENT_PREPARE:
      // The server treats a prepared transaction's catalog changes as not yet made.
      undo_method_changes_from(InvalidSubTransactionId);
      undo_pin_changes_from(InvalidSubTransactionId);
      break;
    case XACT_EVENT_ABORT:
      undo_method_changes_from(InvalidSubTransactionId);
      undo_pin_changes_from(InvalidSubTransactionId);
      [[fallthrough]];
    case XACT_EVENT_PARALLEL_ABORT:
      drop_masks_from(InvalidSubTransactionId);
      break;
    case XACT_EVENT_PARALLEL_PRE_COMMIT:
    case XACT_EVENT_PARALLEL_COMMIT:
      break;
  }
  handle_transaction_event(event);
  if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT || event == XACT_EVENT_PREPARE)
    unpin_values();
}

// A portal, and so a client's statement, has ended, or a subtransaction has.
void on_resource_release(ResourceReleasePhase phase, bool /*is_commit*/, bool /*is_top_level*/,
                         void* /*argument*/) {
  if (phase == RESOURCE_RELEASE_AFTER_LOCKS) unpin_values_if_idle();
}

// The shims first, then the tables, as in on_transaction.
void on_subtransaction(SubXactEvent event, SubTransactionId scope, SubTransactionId /*parent*/,
                       void* /*argument*/) {
  assert(!lock_order::holds_latch());
  if (event != SUBXACT_EVENT_ABORT_SUB) return;
  undo_method_changes_from(scope);
  undo_pin_changes_from(scope);
  drop_masks_from(scope);
  handle_subtransaction_abort(scope);
}

}  // namespace

void install_hooks() {
  assert(process_shared_preload_libraries_in_progress);
  set_hook(shmem_startup_hook, previous.shared_memory_startup, on_shared_memory_startup);
  set_hook(planner_hook, previous.planner, on_plan);
  set_hook(get_relation_info_hook, previous.relation_info, on_relation_info);
  set_hook(set_rel_pathlist_hook, previous.scan_paths, on_scan_paths);
  set_hook(set_join_pathlist_hook, previous.join_paths, on_join_paths);
  set_hook(create_upper_paths_hook, previous.upper_paths, on_upper_paths);
  set_hook(ExplainOneQuery_hook, previous.explain, on_explain);
  set_hook(ExecutorCheckPerms_hook, previous.permission_check, on_permission_check);
  set_hook(ExecutorStart_hook, previous.executor_start, on_executor_start);
  set_hook(ExecutorRun_hook, previous.executor_run, on_executor_run);
  set_hook(ExecutorFinish_hook, previous.executor_finish, on_executor_finish);
  set_hook(ExecutorEnd_hook, previous.executor_end, on_executor_end);
  set_hook(ProcessUtility_hook, previous.utility, on_utility);
  set_hook(object_access_hook, previous.object_access, on_object_access);
  set_hook(needs_fmgr_hook, previous.function_lookup, on_function_lookup);
  set_hook(fmgr_hook, previous.function_call, on_function_call);

  CacheRegisterRelcacheCallback(on_relation_invalidation, 0);
  CacheRegisterSyscacheCallback(AMNAME, on_catalog_invalidation, 0);
  for (const int cache : kWatchedCatalogCaches)
    CacheRegisterSyscacheCallback(cache, on_catalog_invalidation, 0);
  RegisterXactCallback(on_transaction, nullptr);
  RegisterSubXactCallback(on_subtransaction, nullptr);
  RegisterResourceReleaseCallback(on_resource_release, nullptr);

  leave_key_checks_to_server_if(others_check_permissions);
  if (previous.planner != nullptr || !can_keep_executors()) {
    ereport(
        LOG, errmsg("mmrel's short path is limited"),
        errdetail("A library that was loaded before mmrel hooks into the planner or the executor."),
        errhint("List mmrel first in shared_preload_libraries."));
  }
}

}  // namespace mmrel
