#include "mmrel/query/plan/provider.h"

#include "mmrel/query/plan/paths.h"
#include "mmrel/query/shared_scan.h"

extern "C" {
#include "optimizer/planner.h"
}

namespace mmrel {
namespace {

struct MethodSetting {
  Method method;
  const char* name;
  const char* description;
  bool is_on = true;
};

MethodSetting method_settings[] = {
    {Method::kScan, "mmrel.enable_batch_scan",
     "Enables scans of mmrel tables a partition at a time."},
    {Method::kLinkJoin, "mmrel.enable_link_join", "Enables joins along the links of foreign keys."},
    {Method::kTreeMerge, "mmrel.enable_tree_merge", "Enables joins that merge two T Trees."},
    {Method::kTreeJoin, "mmrel.enable_tree_join", "Enables joins that search a T Tree."},
    {Method::kHashIndexJoin, "mmrel.enable_hash_index_join",
     "Enables joins that search an mmhash index."},
    {Method::kHashJoin, "mmrel.enable_hash_join", "Enables hash joins on tuple pointers."},
    {Method::kSortMerge, "mmrel.enable_sort_merge", "Enables sort merges on tuple pointers."},
    {Method::kAggregate, "mmrel.enable_aggregate", "Enables aggregates and DISTINCT on batches."},
};

double cost_scale = 1;

// A query that locks or changes rows has to recheck them after a wait (EvalPlanQual), which only
// the stock nodes can do.
bool only_reads(const PlannerInfo& root) {
  const CmdType command = root.parse->commandType;
  return (command == CMD_SELECT || command == CMD_INSERT) && root.rowMarks == NIL;
}

// EXPLAIN can name the fields of a column of type record only through a stock node, and the server
// asserts that.
bool has_anonymous_record(const RelOptInfo& rel) {
  const int everywhere =
      PVC_RECURSE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS;
  for (const Var* column :
       Members<Var*>(pull_var_clause(as_node(rel.reltarget->exprs), everywhere))) {
    if (column->vartype == RECORDOID && column->varattno > 0) return true;
  }
  return false;
}

bool server_enables(Method method) {
  switch (method) {
    case Method::kScan:
      return enable_seqscan;
    case Method::kTreeMerge:
      return enable_mergejoin && enable_indexscan;
    case Method::kHashJoin:
      return enable_hashjoin;
    case Method::kSortMerge:
      return enable_mergejoin && enable_sort;
    case Method::kAggregate:
      return true;
    default:
      return enable_nestloop && enable_indexscan;
  }
}

}  // namespace

void offer_scan_paths(PlannerInfo* root, RelOptInfo* rel) {
  if (!only_reads(*root)) return;
  add_scan_paths(root, rel);
  share_index_scans(root, rel);
}

void offer_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                      JoinType type, JoinPathExtraData* details) {
  if (only_reads(*root) && !has_anonymous_record(*outer) && !has_anonymous_record(*inner)) {
    add_join_paths(root, rel, outer, inner, type, details);
  }
}

void offer_upper_paths(PlannerInfo* root, UpperRelationKind stage, RelOptInfo* input,
                       RelOptInfo* rel, void* details) {
  if ((stage != UPPERREL_GROUP_AGG && stage != UPPERREL_DISTINCT) ||
      !is_enabled(Method::kAggregate) || has_anonymous_record(*input))
    return;
  if (stage == UPPERREL_GROUP_AGG) {
    assert(details != nullptr);
    add_aggregate_paths(root, input, rel, static_cast<GroupPathExtraData*>(details));
  } else {
    add_distinct_paths(root, input, rel);
  }
}

bool is_enabled(Method method) {
  assert(std::ranges::count(method_settings, method, &MethodSetting::method) == 1);
  return server_enables(method) &&
         std::ranges::find(method_settings, method, &MethodSetting::method)->is_on;
}

Cost cost_of(Nanoseconds work) { return work / work::kOperator * cpu_operator_cost * cost_scale; }

void install_query_provider() {
  assert(process_shared_preload_libraries_in_progress);
  for (MethodSetting& setting : method_settings) {
    DefineCustomBoolVariable(setting.name, setting.description, nullptr, &setting.is_on, true,
                             PGC_USERSET, GUC_EXPLAIN, nullptr, nullptr, nullptr);
  }
  DefineCustomRealVariable("mmrel.batch_cost_scale",
                           "Scales the planner's estimate of the cost of mmrel's plan nodes.",
                           nullptr, &cost_scale, cost_scale, 0, 1e6, PGC_USERSET, GUC_EXPLAIN,
                           nullptr, nullptr, nullptr);
  register_plan_nodes();
}

}  // namespace mmrel
