#include "mmrel/short/generic_plans.h"

#include "mmrel/short/stable_plans.h"

extern "C" {
#include "common/hashfn.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// The plan cache asks for a generic plan after five custom ones.
constexpr int kLeastShortPlans = 5;
// Each run of a generic plan locks all its partitions.
constexpr int kMostLockedTables = 64;

// The custom plans of the statements with one text. A wrong entry can cost time, but nothing else.
struct PlanHistory {
  uint32 text_hash = 0;
  // Since the last one that was not short.
  int short_plans = 0;
  Cost least_cost = 0;
  Cost least_search_cost = 0;
  // After an invalidation, the plan cache asks for a generic plan at once. So such an entry stays.
  bool has_generic_plan = false;
};

PlanHistory histories[1024];

// The text may be a whole script.
uint32 hash_of_text(const char* text) {
  constexpr size_t kHashedBytes = 2048;
  return hash_bytes(reinterpret_cast<const unsigned char*>(text),
                    static_cast<int>(strnlen(text, kHashedBytes)));
}

PlanHistory& history_at(uint32 hash) { return histories[hash % std::size(histories)]; }

// The planner gets one of these empty lists as its parameters, which tells assume_narrow_ranges how
// many rows a range has. The first is enough for a plan that reads in batches, and so does well
// with many more. The second gives a join nested loops.
ParamListInfoData narrow_ranges[2] = {};
constexpr double kRowsInRange[] = {300, 10};

// The plan cache charges a custom plan at least this much for its planning.
Cost planning_charge() { return 2000 * cpu_operator_cost; }

bool can_stand_in(const PlannedStmt& generic) {
  return list_length(generic.relationOids) <= kMostLockedTables &&
         is_stable(generic, OpenRanges::kAnywhere);
}

// Null if no assumption gives a plan that can stand in.
PlannedStmt* plan_with_narrow_ranges(const Query* query, const char* text, int options) {
  for (ParamListInfoData& assumption : narrow_ranges) {
    PlannedStmt* plan =
        standard_planner(copy_of(query), text, options & ~CURSOR_OPT_PARALLEL_OK, &assumption);
    if (can_stand_in(*plan)) return plan;
  }
  return nullptr;
}

// The column that a condition bounds by a parameter, if an index starts with it.
const IndexOptInfo* index_with_range(const RelOptInfo& rel, const RestrictInfo& condition) {
  const auto* call = node_if<OpExpr>(condition.clause, T_OpExpr);
  if (call == nullptr || list_length(call->args) != 2 || !has_statement_parameter(call->args))
    return nullptr;
  for (IndexOptInfo* index : Members<IndexOptInfo*>(rel.indexlist)) {
    const int strategy = index->sortopfamily != nullptr
                             ? get_op_opfamily_strategy(call->opno, index->opfamily[0])
                             : InvalidStrategy;
    if (strategy == InvalidStrategy || strategy == BTEqualStrategyNumber) continue;
    for (Node* operand : Members<Node*>(call->args)) {
      if (match_index_to_operand(operand, 0, index)) return index;
    }
  }
  return nullptr;
}

}  // namespace

void note_custom_plan(const PlannedStmt& statement, const char* text) {
  const uint32 hash = hash_of_text(text);
  PlanHistory& history = history_at(hash);
  if (history.text_hash != hash && history.has_generic_plan) return;
  if (history.text_hash != hash || !is_short(*statement.planTree)) history = {hash};
  if (!is_short(*statement.planTree)) return;
  const auto keep_least = [&](Cost& least, Cost cost) {
    least = history.short_plans == 0 ? cost : std::min(least, cost);
  };
  keep_least(history.least_cost, statement.planTree->total_cost);
  keep_least(history.least_search_cost, cost_of_long_search(statement));
  history.short_plans = std::min(history.short_plans + 1, kLeastShortPlans);
}

PlannedStmt* plan_for_short_runs(Query* query, const char* text, int options) {
  const uint32 hash = hash_of_text(text);
  const PlanHistory history = history_at(hash);
  if (history.text_hash != hash || history.short_plans < kLeastShortPlans) return nullptr;

  // The planner changes the query that it is given.
  PlannedStmt* usual = standard_planner(copy_of(query), text, options, nullptr);
  if (const Cost search = cost_of_long_search(*usual); search > 2 * history.least_search_cost)
    usual->planTree->total_cost = std::max(usual->planTree->total_cost, search);
  if (usual->planTree->total_cost < history.least_cost + planning_charge()) return usual;
  PlannedStmt* chosen =
      can_stand_in(*usual) ? usual : plan_with_narrow_ranges(query, text, options);
  if (chosen == nullptr) return usual;

  Plan& top = *chosen->planTree;
  top.total_cost = std::min(top.total_cost, history.least_cost);
  top.startup_cost = std::min(top.startup_cost, top.total_cost);
  chosen->jitFlags = 0;
  history_at(hash) = history;
  history_at(hash).has_generic_plan = true;
  return chosen;
}

void assume_narrow_ranges(PlannerInfo* root, RelOptInfo* rel) {
  const ParamListInfoData* assumption = root->glob->boundParams;
  if ((assumption != &narrow_ranges[0] && assumption != &narrow_ranges[1]) ||
      rel->reloptkind != RELOPT_BASEREL || IS_DUMMY_REL(rel) || rel->indexlist == NIL ||
      planner_rt_fetch(rel->relid, root)->inh ||
      planner_rt_fetch(rel->relid, root)->tablesample != nullptr) {
    return;
  }
  const double rows = kRowsInRange[assumption - narrow_ranges];
  const Selectivity share = rows / std::max(rel->tuples, rows);
  for (RestrictInfo* condition : Members<RestrictInfo*>(rel->baserestrictinfo)) {
    const IndexOptInfo* index = index_with_range(*rel, *condition);
    if (index == nullptr) continue;
    int bounds = 0;
    for (const RestrictInfo* other : Members<RestrictInfo*>(rel->baserestrictinfo))
      bounds += index_with_range(*rel, *other) == index ? 1 : 0;
    // For a lower and an upper bound, the planner takes the overlap of their shares.
    condition->norm_selec = bounds > 1 ? (1 + share) / 2 : share;
  }
  set_baserel_size_estimates(root, rel);
  rel->pathlist = rel->partial_pathlist = rel->ppilist = NIL;
  add_path(rel, create_seqscan_path(root, rel, rel->lateral_relids, 0));
  create_index_paths(root, rel);
}

}  // namespace mmrel
