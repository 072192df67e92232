#include "mmrel/query/plan/paths.h"

#include "mmrel/query/operators.h"

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// As the server would test them: by security level and then by cost, and otherwise as they come. A
// cheap condition that leaks nothing is on the first level. Takes RestrictInfos or expressions.
List* in_order(PlannerInfo* root, const List* conditions) {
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
  return extract_actual_clauses(in_order(root, conditions), false);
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

// From 16 on, a column says which outer joins may have made it null, and the planner insists that
// all its uses in one scan tuple agree. Returns a copy whose columns are those of `model`.
List* conformed(const List* expressions, const List* model) {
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

  Blueprint blueprint = path.blueprint;
  blueprint.join_filter = list_concat(clauses_in_order(root, path.table_filter),
                                      clauses_in_order(root, path.join_filter));
  const auto [early, late] =
      split_conditions(clauses_in_order(root, path.result_filter), reading_of(*root));
  blueprint.vector_filter = early;
  List* qual = list_concat(late, in_order(root, path.having));
  if (IS_JOIN_REL(rel)) {
    tuple = conformed(tuple, path.outputs);
    for (List** list : {&qual, &blueprint.vector_filter, &blueprint.keys, &blueprint.join_filter}) {
      *list = conformed(*list, tuple);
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
  blueprint.store(*plan);
  return &plan->scan.plan;
}

constexpr CustomPathMethods kPathMethods = {"mmrel", make_plan, nullptr};

// The leader helps less as it has more workers to listen to.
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
  made.blueprint.method = method;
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
  forming = cost_of(path().rows * (work::kForming + work::kColumn * list_length(target.exprs)));
  const Cost start = cost_of(work::kStart + before) + target.cost.startup;
  path().startup_cost += start;
  path().total_cost += start + cost_of(after) + forming + path().rows * target.cost.per_tuple;
}

void BatchPath::offer() {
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
  if (found == nullptr || found->blueprint.method == Method::kAggregate) return nullptr;
  return gives_only_columns(*path->pathtarget) ? found : nullptr;
}

Cost cost_as_input(Path* path) {
  const BatchPath* batches = batches_of(path);
  return path->total_cost +
         (batches != nullptr ? -batches->forming : cost_of(path->rows * work::kPacking));
}

Path* cheapest_input(const List* paths, Inputs wanted, Index pointers) {
  Path* cheapest = nullptr;
  for (Path* path : Members<Path*>(paths)) {
    if (auto* projection = node_if<ProjectionPath>(path, T_ProjectionPath);
        projection != nullptr && wanted == Inputs::kBatches) {
      path = projection->subpath;
    }
    const BatchPath* batches = batches_of(path);
    const bool fits =
        path->param_info == nullptr && (wanted != Inputs::kParallelSafe || path->parallel_safe) &&
        (wanted != Inputs::kBatches || batches != nullptr) &&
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

// mmrel's nodes give rows in no order, so a sort or a grouping above them reads them all.
Reading reading_of(const PlannerInfo& root) {
  for (const PlannerInfo* level = &root; level != nullptr; level = level->parent_root) {
    const Query& query = *level->parse;
    if (query.hasAggs || level->query_pathkeys != NIL) break;
    if (level->tuple_fraction > 0 || query.limitCount != nullptr) return Reading::kMayStop;
  }
  return Reading::kToEnd;
}

// The planner has left its estimate of the share that passes in most conditions.
Nanoseconds filter_work(PlannerInfo* root, const List* conditions) {
  const auto [early, late] = split_conditions(in_order(root, conditions), reading_of(*root));
  Nanoseconds tests = 0;
  Nanoseconds rest = 0;
  double passing = 1;
  for (RestrictInfo* condition : Members<RestrictInfo*>(list_concat_copy(early, late))) {
    const bool is_test =
        list_member_ptr(early, condition) && is_vector_condition(condition->clause);
    (is_test ? tests : rest) +=
        evaluation_work(root, condition, is_test ? Evaluation::kVector : Evaluation::kStock);
    if (is_test && condition->norm_selec >= 0) passing *= std::min(condition->norm_selec, 1.0);
  }
  return tests + passing * rest;
}

}  // namespace mmrel
