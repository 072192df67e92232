#include "mmrel/shims/internals/plan_tree.h"

namespace mmrel {
namespace {

template <typename AppendPlan>
bool has_pruning_steps(const Plan& plan) {
#if PG_VERSION_NUM >= 180000
  return reinterpret_cast<const AppendPlan&>(plan).part_prune_index >= 0;
#else
  return reinterpret_cast<const AppendPlan&>(plan).part_prune_info != nullptr;
#endif
}

}  // namespace

List* expression_members_of(Plan& plan) {
  List* members = NIL;
  const auto add = [&](auto*&... expressions) {
    ((members = lappend(members, static_cast<void*>(&expressions))), ...);
  };
  add(plan.targetlist, plan.qual);
  if (auto* result = node_if<Result>(&plan, T_Result)) {
    add(result->resconstantqual);
  } else if (auto* modify = node_if<ModifyTable>(&plan, T_ModifyTable)) {
    add(modify->withCheckOptionLists, modify->returningLists, modify->onConflictSet,
        modify->onConflictWhere, modify->mergeActionLists);
#if PG_VERSION_NUM >= 170000
    add(modify->mergeJoinConditions);
#endif
  } else if (auto* limit = node_if<Limit>(&plan, T_Limit)) {
    add(limit->limitOffset, limit->limitCount);
  } else if (auto* scan = node_if<IndexScan>(&plan, T_IndexScan)) {
    add(scan->indexqual, scan->indexqualorig);
  } else if (auto* only_scan = node_if<IndexOnlyScan>(&plan, T_IndexOnlyScan)) {
    add(only_scan->indexqual, only_scan->recheckqual);
  } else if (auto* bitmap = node_if<BitmapIndexScan>(&plan, T_BitmapIndexScan)) {
    add(bitmap->indexqual, bitmap->indexqualorig);
  } else if (auto* bitmap_scan = node_if<BitmapHeapScan>(&plan, T_BitmapHeapScan)) {
    add(bitmap_scan->bitmapqualorig);
  } else if (auto* window = node_if<WindowAgg>(&plan, T_WindowAgg)) {
    add(window->startOffset, window->endOffset, window->runCondition);
  } else if (auto* tid_scan = node_if<TidScan>(&plan, T_TidScan)) {
    add(tid_scan->tidquals);
  } else if (auto* function_scan = node_if<FunctionScan>(&plan, T_FunctionScan)) {
    add(function_scan->functions);
  } else if (auto* values = node_if<ValuesScan>(&plan, T_ValuesScan)) {
    add(values->values_lists);
  } else if (auto* loop = node_if<NestLoop>(&plan, T_NestLoop)) {
    add(loop->join.joinqual);
  } else if (auto* join = node_if<HashJoin>(&plan, T_HashJoin)) {
    add(join->join.joinqual, join->hashclauses, join->hashkeys);
  } else if (auto* hash = node_if<Hash>(&plan, T_Hash)) {
    add(hash->hashkeys);
  } else if (auto* custom = node_if<CustomScan>(&plan, T_CustomScan)) {
    add(custom->custom_exprs, custom->custom_scan_tlist);
  }
  return members;
}

bool prunes_partitions(const Plan& plan) {
  return IsA(&plan, Append) ? has_pruning_steps<Append>(plan)
                            : IsA(&plan, MergeAppend) && has_pruning_steps<MergeAppend>(plan);
}

}  // namespace mmrel
