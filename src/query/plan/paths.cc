#include "mmrel/query/plan/paths.h"

#include <cassert>

#include "mmrel/query/operators.h"

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// Sorts conditions as the server does: by security level, then by cost, and otherwise as given. A
// cheap leakproof condition counts as level 0. Takes RestrictInfos or expressions.
List* in_execution_order(PlannerInfo* root, const List* conditions) {
  constexpr double kOperatorsOfCheapCondition = 10;
  const auto rank = [&](void* condition) {
    QualCost cost;
    cost_qual_eval_node(&cost, as_node(condition), root);
    const auto* wrapper = node_if<RestrictInfo>(condition, T_RestrictInfo);
    const bool goes_first =
        wrapper == nullptr ||
        (wrapper->leakproof && cost.per_tuple < kOperatorsOfCheapCondition * cpu_operator_cost);
    return std::pair(goes_first ? 0 : wrapper->security_level, cost.per_tuple);
  };
  List* ordered = NIL;
  for (Node* condition : Members<Node*>(conditions)) {
    int place = list_length(ordered);
    while (place > 0 && rank(condition) < rank(list_nth(ordered, place - 1))) place--;
    ordered = list_insert_nth(ordered, place, condition);
  }
  return ordered;
}

List* clauses_in_order(PlannerInfo* root, const List* conditions) {
  return extract_actual_clauses(in_execution_order(root, conditions), false);
}

Var* find_column(const List* columns, const Var& wanted) {
  for (Expr* expression : Members<Expr*>(columns)) {
    Var* column = node_if<Var>(expression, T_Var);
    if (column != nullptr && column->varno == wanted.varno && column->varattno == wanted.varattno) {
      return column;
    }
  }
  return nullptr;
}

// From PostgreSQL 16 on, a Var records the outer joins that may have made it null, and the planner
// requires all uses of a column in one scan tuple to agree on that. Returns a copy of the
// expressions with each Var replaced by its counterpart in `model`.
List* with_columns_of(const List* expressions, const List* model) {
  List* copy = copy_of(expressions);
  for (Var* column : Members<Var*>(pull_var_clause(as_node(copy), PVC_RECURSE_PLACEHOLDERS))) {
    if (const Var* found = find_column(model, *column)) *column = *found;
  }
  return copy;
}

Plan* make_plan(PlannerInfo* root, RelOptInfo* rel, CustomPath* chosen, List* results,
                List* /*conditions*/, List* inputs) {
  const BatchPath& path = *BatchPath::of(&chosen->path);
  List* tuple = NIL;
  for (const Plan* input : Members<Plan*>(inputs)) {
    for (TargetEntry* entry : Members<TargetEntry*>(input->targetlist))
      tuple = lappend(tuple, entry->expr);
  }
  tuple = list_concat(tuple, path.columns);

  PlanSpec spec = path.spec;
  spec.join_filter = list_concat(clauses_in_order(root, path.table_filter),
                                 clauses_in_order(root, path.join_filter));
  const auto [early, late] =
      split_conditions(clauses_in_order(root, path.result_filter), consumption_of(*root));
  spec.vector_filter = early;
  List* qual = list_concat(late, in_execution_order(root, path.having));
  if (IS_JOIN_REL(rel)) {
    tuple = with_columns_of(tuple, path.outputs);
    for (List** list : {&qual, &spec.vector_filter, &spec.keys, &spec.join_filter}) {
      *list = with_columns_of(*list, tuple);
    }
  }

  CustomScan* plan = makeNode(CustomScan);
  plan->scan.plan.targetlist = results;
  plan->scan.plan.qual = qual;
  plan->scan.scanrelid = path.table;
  plan->flags = chosen->flags;
  plan->custom_plans = inputs;
  for (Expr* column : Members<Expr*>(tuple)) {
    const auto number = static_cast<AttrNumber>(list_length(plan->custom_scan_tlist) + 1);
    plan->custom_scan_tlist =
        lappend(plan->custom_scan_tlist, makeTargetEntry(copy_of(column), number, nullptr, false));
  }
  spec.store(*plan);
  return &plan->scan.plan;
}

constexpr CustomPathMethods kPathMethods = {"mmrel", make_plan, nullptr};

// The number of processes that share the rows. The leader contributes less with each worker that it
// has to serve.
double process_count(int workers) {
  return workers +
         (parallel_leader_participation || workers == 0 ? std::max(1 - 0.3 * workers, 0.0) : 0);
}

}  // namespace

BatchPath* BatchPath::of(Path* path) {
  const auto* custom = node_if<CustomPath>(path, T_CustomPath);
  return custom != nullptr && custom->methods == &kPathMethods ? reinterpret_cast<BatchPath*>(path)
                                                               : nullptr;
}

BatchPath& BatchPath::create(Method method, RelOptInfo* rel, int workers) {
  BatchPath& made = *make_in<BatchPath>(CurrentMemoryContext);
  made.base.flags = CUSTOMPATH_SUPPORT_PROJECTION;
  made.base.methods = &kPathMethods;
  made.spec.method = method;
  made.outputs = rel->reltarget->exprs;

  Path& path = made.path();
  path.type = T_CustomPath;
  path.pathtype = T_CustomScan;
  path.parent = rel;
  path.pathtarget = rel->reltarget;
  path.parallel_safe = rel->consider_parallel;
  path.parallel_workers = workers;
  path.rows = clamp_row_est(rel->rows / process_count(workers));
  return made;
}

void BatchPath::add_input(Path* input) {
  assert(input->param_info == nullptr);
  base.custom_paths = lappend(base.custom_paths, input);
  path().parallel_safe &= input->parallel_safe;
  path().startup_cost += input->startup_cost;
  path().total_cost += cost_as_input(input);
  inherit_disabled_nodes(path(), *input);
  if (const BatchPath* batches = batches_of(input))
    pointers = bms_add_members(pointers, batches->pointers);
}

void BatchPath::add_work(Nanoseconds before, Nanoseconds after) {
  const PathTarget& target = *path().pathtarget;
  forming_cost =
      cost_of(path().rows * (work::kForming + work::kColumn * list_length(target.exprs)));
  const Cost start = cost_of(work::kStart + before) + target.cost.startup;
  path().startup_cost += start;
  path().total_cost += start + cost_of(after) + forming_cost + path().rows * target.cost.per_tuple;
}

void BatchPath::offer() {
  assert(path().parallel_workers == 0 || path().parallel_safe);
  (path().parallel_workers > 0 ? add_partial_path : add_path)(path().parent, &path());
}

bool gives_only_columns(const PathTarget& target) {
  for (const Expr* output : Members<Expr*>(target.exprs)) {
    if (!IsA(output, Var)) return false;
  }
  return true;
}

BatchPath* batches_of(Path* path) {
  BatchPath* found = BatchPath::of(path);
  if (found == nullptr || found->spec.method == Method::kAggregate) return nullptr;
  return gives_only_columns(*path->pathtarget) ? found : nullptr;
}

Cost cost_as_input(Path* path) {
  const BatchPath* batches = batches_of(path);
  return path->total_cost +
         (batches != nullptr ? -batches->forming_cost : cost_of(path->rows * work::kPacking));
}

Path* cheapest_input(const List* paths, InputKind wanted, Index pointers) {
  Path* cheapest = nullptr;
  for (Path* path : Members<Path*>(paths)) {
    if (auto* projection = node_if<ProjectionPath>(path, T_ProjectionPath);
        projection != nullptr && wanted == InputKind::kBatches) {
      path = projection->subpath;
    }
    const BatchPath* batches = batches_of(path);
    const bool fits =
        path->param_info == nullptr &&
        (wanted != InputKind::kParallelSafe || path->parallel_safe) &&
        (wanted != InputKind::kBatches || batches != nullptr) &&
        (pointers == 0 ||
         (batches != nullptr && bms_is_member(static_cast<int>(pointers), batches->pointers)));
    if (fits && (cheapest == nullptr ||
                 std::pair(disabled_nodes(*path), cost_as_input(path)) <
                     std::pair(disabled_nodes(*cheapest), cost_as_input(cheapest)))) {
      cheapest = path;
    }
  }
  return cheapest;
}

Nanoseconds evaluation_work(PlannerInfo* root, void* expression, Evaluation how) {
  QualCost cost;
  cost_qual_eval_node(&cost, as_node(expression), root);
  const double operators = cpu_operator_cost > 0 ? cost.per_tuple / cpu_operator_cost : 1;
  return how == Evaluation::kVector ? work::kColumn * (1 + operators)
                                    : work::kStockEvaluation + operators * work::kOperator;
}

// mmrel's paths claim no order, so a sort or a grouping above them reads all their rows.
Consumption consumption_of(const PlannerInfo& root) {
  for (const PlannerInfo* level = &root; level != nullptr; level = level->parent_root) {
    const Query& query = *level->parse;
    if (query.hasAggs || level->query_pathkeys != NIL) break;
    if (level->tuple_fraction > 0 || query.limitCount != nullptr) return Consumption::kMayStop;
  }
  return Consumption::kToEnd;
}

// Stock conditions are charged only for the rows that pass the vector conditions. The planner has
// cached the selectivity of most conditions in norm_selec.
Nanoseconds filter_work(PlannerInfo* root, const List* conditions) {
  const auto [early, late] =
      split_conditions(in_execution_order(root, conditions), consumption_of(*root));
  Nanoseconds vector_work = 0;
  Nanoseconds stock_work = 0;
  double passing = 1;
  for (RestrictInfo* condition : Members<RestrictInfo*>(list_concat_copy(early, late))) {
    const bool is_vector =
        list_member_ptr(early, condition) && is_vector_condition(condition->clause);
    (is_vector ? vector_work : stock_work) +=
        evaluation_work(root, condition, is_vector ? Evaluation::kVector : Evaluation::kStock);
    if (is_vector && condition->norm_selec >= 0) passing *= std::min(condition->norm_selec, 1.0);
  }
  return vector_work + passing * stock_work;
}

}  // namespace mmrel
