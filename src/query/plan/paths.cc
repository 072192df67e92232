#include "mmrel/query/plan/paths.h"

#include <cassert>

#include "mmrel/query/plan/inputs.h"

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// A Var or a PlaceHolderVar in the list that stands for the same column, or null.
Node* find_column(const List* columns, Node* wanted) {
  for (Node* column : Members<Node*>(columns)) {
    if (nodeTag(column) != nodeTag(wanted)) continue;
    const auto* variable = node_if<Var>(column, T_Var);
    if (variable != nullptr
            ? variable->varno == castNode(Var, wanted)->varno &&
                  variable->varattno == castNode(Var, wanted)->varattno
            : castNode(PlaceHolderVar, column)->phid == castNode(PlaceHolderVar, wanted)->phid) {
      return column;
    }
  }
  return nullptr;
}

Node* replace_columns(Node* node, void* model) {
  if (node == nullptr) return nullptr;
  const bool is_column = IsA(node, Var) || IsA(node, PlaceHolderVar);
  const Node* found = is_column ? find_column(static_cast<List*>(model), node) : nullptr;
  return found != nullptr ? copy_of(found) : mutate_expression(node, replace_columns, model);
}

// The outputs, and the columns from which a join works out the placeholders that it is not given.
List* columns_used_for(const List* outputs, const List* given) {
  List* used = list_copy(outputs);
  for (int at = 0; at < list_length(used); at++) {
    auto* placeholder = node_if<PlaceHolderVar>(list_nth(used, at), T_PlaceHolderVar);
    if (placeholder != nullptr && find_column(given, as_node(placeholder)) == nullptr)
      used = list_concat(used,
                         pull_var_clause(as_node(placeholder->phexpr), PVC_INCLUDE_PLACEHOLDERS));
  }
  return used;
}

Plan* make_plan(PlannerInfo* /*root*/, RelOptInfo* rel, CustomPath* chosen, List* results,
                List* /*conditions*/, List* inputs) {
  const BatchPath& path = *BatchPath::of(&chosen->path);
  List* tuple = list_copy(path.input_columns);
  for (const Plan* input : Members<Plan*>(path.input_columns == NIL ? inputs : NIL)) {
    for (TargetEntry* entry : Members<TargetEntry*>(input->targetlist))
      tuple = lappend(tuple, entry->expr);
  }
  tuple = list_concat(tuple, path.columns);

  CustomScan* plan = makeNode(CustomScan);
  const auto [early, late] = split_conditions(path.conditions);
  path.spec.store(*plan, path.method, early);
  plan->scan.plan.targetlist = results;
  plan->scan.plan.qual = late;
  plan->scan.scanrelid = path.table;
  plan->flags = chosen->flags;
  plan->custom_plans = inputs;
  if (IS_JOIN_REL(rel)) {
    tuple = with_columns_of(tuple, columns_used_for(path.outputs, tuple));
    plan->scan.plan.qual = with_columns_of(late, tuple);
    plan->custom_exprs = with_columns_of(plan->custom_exprs, tuple);
  }
  for (Expr* column : Members<Expr*>(tuple)) {
    const auto number = static_cast<AttrNumber>(list_length(plan->custom_scan_tlist) + 1);
    plan->custom_scan_tlist =
        lappend(plan->custom_scan_tlist, makeTargetEntry(copy_of(column), number, nullptr, false));
  }
  return &plan->scan.plan;
}

constexpr CustomPathMethods kPathMethods = {"mmrel", make_plan, nullptr};

// Whether the query refers to columns of an outer one.
bool is_correlated(const PlannerInfo& root) {
  for (const PlannerInfo* outer = root.parent_root; outer != nullptr; outer = outer->parent_root) {
    if (outer->plan_params != NIL) return true;
  }
  return false;
}

}  // namespace

// The leader contributes less with each worker that it has to serve.
double share_of_process(int workers) {
  return 1 /
         (workers +
          (parallel_leader_participation || workers == 0 ? std::max(1 - 0.3 * workers, 0.0) : 0));
}

BatchPath* BatchPath::of(Path* path) {
  const auto* custom = node_if<CustomPath>(path, T_CustomPath);
  return custom != nullptr && custom->methods == &kPathMethods ? reinterpret_cast<BatchPath*>(path)
                                                               : nullptr;
}

BatchPath& BatchPath::create(PlannerInfo* root, Method method, RelOptInfo* rel, int workers) {
  BatchPath& made = *make_in<BatchPath>(CurrentMemoryContext);
  made.base.flags = CUSTOMPATH_SUPPORT_PROJECTION;
  made.base.methods = &kPathMethods;
  made.method = method;
  made.is_repeated = is_correlated(*root);
  made.outputs = rel->reltarget->exprs;

  Path& path = made.path();
  path.type = T_CustomPath;
  path.pathtype = T_CustomScan;
  path.parent = rel;
  path.pathtarget = rel->reltarget;
  path.parallel_safe = rel->consider_parallel;
  path.parallel_workers = workers;
  path.rows = clamp_row_est(rel->rows * share_of_process(workers));
  return made;
}

BatchPath& BatchPath::over(PlannerInfo* root, Method method, RelOptInfo* rel, Path* input) {
  BatchPath& made = create(root, method, rel, input->parallel_workers);
  made.add_input(input);
  made.path().pathtarget = input->pathtarget;
  made.path().rows = input->rows;
  return made;
}

void BatchPath::add_input(Path* input) {
  assert(input->param_info == nullptr);
  base.custom_paths = lappend(base.custom_paths, input);
  path().parallel_safe &= input->parallel_safe;
  const Cost total = cost_as_input(input);
  path().startup_cost += std::min(input->startup_cost, total);
  path().total_cost += total;
  inherit_disabled_nodes(path(), *input);
  if (const BatchPath* batches = of(input)) pointers = bms_add_members(pointers, batches->pointers);
}

void BatchPath::add_work(Nanoseconds before, Nanoseconds after) {
  const PathTarget& target = *path().pathtarget;
  forming_cost =
      cost_of(path().rows * (work::kForming + work::kColumn * list_length(target.exprs)));
  // Only a scan or a join works out its relation's target. Any other node passes its input's
  // columns on.
  const QualCost computing = IS_UPPER_REL(path().parent) ? QualCost{} : target.cost;
  const Cost start =
      cost_of((is_repeated ? work::kRestart : work::kStart) + before) + computing.startup;
  path().startup_cost += start;
  path().total_cost += start + cost_of(after) + forming_cost + path().rows * computing.per_tuple;
}

void BatchPath::offer() {
  assert(path().parallel_workers == 0 || path().parallel_safe);
  (path().parallel_workers > 0 ? add_partial_path : add_path)(path().parent, &path());
}

// By security level, then by cost, and otherwise as given. A cheap leakproof condition counts as
// level 0.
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
  return ordered != NIL && IsA(linitial(ordered), RestrictInfo)
             ? extract_actual_clauses(ordered, false)
             : ordered;
}

// The cheapest are charged first, and each later one for the rows that are left. The planner has
// cached the selectivity of most conditions in norm_selec.
Nanoseconds filter_work(const List* conditions) {
  const std::span ranked(
      array_in<std::pair<Nanoseconds, double>>(CurrentMemoryContext, list_length(conditions)),
      list_length(conditions));
  for (int at = 0; at < list_length(conditions); at++) {
    const auto* wrapper = node_if<RestrictInfo>(list_nth(conditions, at), T_RestrictInfo);
    const bool is_known = wrapper != nullptr && wrapper->norm_selec >= 0;
    ranked[at] = {vector_work(wrapper != nullptr ? wrapper->clause : list_nth(conditions, at)),
                  is_known ? std::min(wrapper->norm_selec, 1.0) : 1};
  }
  std::ranges::sort(ranked);
  Nanoseconds total = 0;
  double passing = 1;
  for (const auto& [work, selectivity] : ranked)
    total += work * std::exchange(passing, passing * selectivity);
  return total;
}

bool uses_columns_alike(const List* outputs, const List* given) {
  const List* used = columns_used_for(outputs, given);
  for (int at = list_length(outputs); at < list_length(used); at++) {
    Node* column = static_cast<Node*>(list_nth(used, at));
    if (!equal(column, find_column(used, column))) return false;
  }
  return true;
}

List* with_columns_of(const List* expressions, const List* model) {
  List* columns = NIL;
  for (Node* column : Members<Node*>(model)) {
    if (IsA(column, Var) || IsA(column, PlaceHolderVar)) columns = lappend(columns, column);
  }
  return reinterpret_cast<List*>(replace_columns(as_node(const_cast<List*>(expressions)), columns));
}

}  // namespace mmrel
