#include "mmrel/query/plan/provider.h"

#include "mmrel/kernel/codes.h"
#include "mmrel/query/plan/inputs.h"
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
    {Method::kIndexScan, "mmrel.enable_index_scan", "Enables index scans that give batches."},
    {Method::kLinkJoin, "mmrel.enable_link_join", "Enables joins along the links of foreign keys."},
    {Method::kTreeMerge, "mmrel.enable_tree_merge", "Enables joins that merge two T Trees."},
    {Method::kTreeJoin, "mmrel.enable_tree_join", "Enables joins that search a T Tree."},
    {Method::kHashIndexJoin, "mmrel.enable_hash_index_join",
     "Enables joins that search an mmhash index."},
    {Method::kHashJoin, "mmrel.enable_hash_join", "Enables hash joins on tuple pointers."},
    {Method::kSortMerge, "mmrel.enable_sort_merge", "Enables sort merges on tuple pointers."},
    {Method::kNestedLoop, "mmrel.enable_nested_loop", "Enables joins without keys on batches."},
    {Method::kAggregate, "mmrel.enable_aggregate", "Enables aggregates and DISTINCT on batches."},
    {Method::kSort, "mmrel.enable_sort", "Enables sorts of batches."},
    {Method::kWindow, "mmrel.enable_window", "Enables window functions on batches."},
};

double cost_scale = 1;

// A shared scan cannot recheck a row that another transaction has changed.
bool only_reads(const PlannerInfo& root) {
  const CmdType command = root.parse->commandType;
  return (command == CMD_SELECT || command == CMD_INSERT) && root.rowMarks == NIL;
}

Operation operation_at(UpperRelationKind stage) {
  if (stage == UPPERREL_WINDOW) return Operation::kWindow;
  return stage == UPPERREL_ORDERED ? Operation::kSort : Operation::kAggregate;
}

// Grouping sets may have made such a key null, but the planner never looks for a constant in a scan
// tuple.
bool has_constant_key(const PlannerInfo& root, const RelOptInfo& input) {
  if (root.parse->groupingSets == NIL) return false;
  for (const Expr* column : Members<Expr*>(input.cheapest_total_path->pathtarget->exprs)) {
    if (IsA(column, Const)) return true;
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
    case Method::kIndexScan:
      return enable_indexscan;
    case Method::kNestedLoop:
      return enable_nestloop;
    case Method::kSort:
      return enable_sort;
    case Method::kAggregate:
    case Method::kWindow:
      return true;
    default:
      return enable_nestloop && enable_indexscan;
  }
}

}  // namespace

void offer_scan_paths(PlannerInfo* root, RelOptInfo* rel) {
  if (!only_reads(*root) || !share_index_scans(root, rel)) add_index_scan_paths(root, rel);
  add_scan_paths(root, rel);
  keep_stock_scan(root, rel);
}

void offer_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                      JoinType type, JoinPathExtraData* details) {
  add_join_paths(root, rel, outer, inner, type, details);
}

void offer_upper_paths(PlannerInfo* root, UpperRelationKind stage, RelOptInfo* input,
                       RelOptInfo* rel, void* details) {
  constexpr UpperRelationKind kStages[] = {UPPERREL_GROUP_AGG, UPPERREL_WINDOW, UPPERREL_DISTINCT,
                                           UPPERREL_ORDERED};
  if (stage == UPPERREL_FINAL) return push_limits_into_scans(root, rel);
  if (stage == UPPERREL_SETOP) note_refusal(Operation::kAggregate, "it is part of a set operation");
  if (std::ranges::count(kStages, stage) == 0 || rel->pathlist == NIL) return;
  // Save planning time on a statement that is over sooner than a node could start.
  const Path& cheapest = *static_cast<Path*>(linitial(rel->pathlist));
  if ((disabled_nodes(cheapest) == 0 && cheapest.total_cost < cost_of(work::kRestart)) ||
      !reads_mmrel(root))
    return;
  if (const char* refusal = why_not_scan_tuple(*input->cheapest_total_path->pathtarget))
    return note_refusal(operation_at(stage), refusal);
  if (stage != UPPERREL_GROUP_AGG && has_constant_key(*root, *input))
    return note_refusal(operation_at(stage), "a key of the grouping sets is a constant");

  if (stage == UPPERREL_ORDERED) return add_order_paths(root, input, rel);
  if (stage == UPPERREL_WINDOW) return add_window_paths(root, input, rel);
  if (!is_enabled(Method::kAggregate)) return;
  if (stage == UPPERREL_GROUP_AGG)
    return add_aggregate_paths(root, input, rel, static_cast<GroupPathExtraData*>(details));
  add_hashed_distinct_paths(root, input, rel);
  add_sorted_distinct_paths(root, input, rel);
}

bool is_enabled(Method method) {
  assert(std::ranges::count(method_settings, method, &MethodSetting::method) == 1);
  return server_enables(method) &&
         std::ranges::find(method_settings, method, &MethodSetting::method)->is_on;
}

Cost cost_of(Nanoseconds work) { return work / work::kOperator * cpu_operator_cost * cost_scale; }

uint64_t hash_of_planner_settings() {
  Word switches = 0;
  for (const bool is_on :
       {enable_seqscan, enable_indexscan, enable_indexonlyscan, enable_bitmapscan, enable_tidscan,
        enable_sort, enable_hashagg, enable_nestloop, enable_material, enable_memoize,
        enable_mergejoin, enable_hashjoin}) {
    switches = 2 * switches + (is_on ? 1 : 0);
  }
  for (const MethodSetting& setting : method_settings)
    switches = 2 * switches + (setting.is_on ? 1 : 0);
  Word hash = extend_code(0, switches);
  for (const double cost : {cpu_tuple_cost, cpu_operator_cost, parallel_setup_cost, cost_scale})
    hash = extend_code(hash, std::bit_cast<Word>(cost));
  return hash;
}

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
