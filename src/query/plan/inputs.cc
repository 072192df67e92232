#include "mmrel/query/plan/inputs.h"

#include "mmrel/access/table/method.h"
#include "mmrel/query/operators.h"

extern "C" {
#include "optimizer/clauses.h"
#include "parser/parsetree.h"
}

namespace mmrel {
namespace {

// The path below one whose node passes batches on, or which becomes no node at all. Null for any
// other.
Path* passed_on_by(Path* path) {
  if (auto* projection = node_if<ProjectionPath>(path, T_ProjectionPath))
    return projection->subpath;
  if (auto* scan = node_if<SubqueryScanPath>(path, T_SubqueryScanPath)) return scan->subpath;
  auto* unique = node_if<UniquePath>(path, T_UniquePath);
  return unique != nullptr && unique->umethod == UNIQUE_PATH_NOOP ? unique->subpath : nullptr;
}

Nanoseconds computing_work(const PathTarget& target) {
  Nanoseconds work = 0;
  for (Expr* output : Members<Expr*>(target.cost.per_tuple > 0 ? target.exprs : NIL))
    work += IsA(output, Var) ? 0 : vector_work(output);
  return work;
}

// The planner's number of the CTE's plan, from 1, and the CTE. The number is 0 or less if it has
// none yet.
std::pair<int, const CommonTableExpr*> cte_of(PlannerInfo* root, const RangeTblEntry& entry) {
  for (Index up = 0; up < entry.ctelevelsup; up++) root = root->parent_root;
  int position = 0;
  for (const CommonTableExpr* cte : Members<CommonTableExpr*>(root->parse->cteList)) {
    if (strcmp(cte->ctename, entry.ctename) == 0)
      return {position < list_length(root->cte_plan_ids)
                  ? list_nth_int(root->cte_plan_ids, position)
                  : 0,
              cte};
    position++;
  }
  elog(ERROR, "could not find CTE \"%s\"", entry.ctename);
}

// Whether the predicate holds for all of the relation's tables and subqueries.
template <typename Predicate>
bool holds_for_members(PlannerInfo* root, const RelOptInfo& rel, Predicate holds) {
  for (int member = -1; (member = bms_next_member(rel.relids, member)) >= 0;) {
    const RelOptInfo* base = root->simple_rel_array[member];
    if (base != nullptr && !holds(*base, *root->simple_rte_array[member])) return false;
  }
  return true;
}

// The function calls of a lateral FROM item, which run again for each row of another relation. A
// function that is not lateral runs to its end before its first row is read.
Node* lateral_calls(const RelOptInfo& base, const RangeTblEntry& entry) {
  if (bms_is_empty(base.lateral_relids)) return nullptr;
  return entry.rtekind == RTE_TABLEFUNC ? as_node(entry.tablefunc) : as_node(entry.functions);
}

// Includes foreign tables that are partitions or inheritance children of the relation's tables.
bool has_foreign_table(PlannerInfo* root, const RelOptInfo& rel) {
  return std::ranges::any_of(std::span(root->simple_rel_array, root->simple_rel_array_size),
                             [&](const RelOptInfo* table) {
                               return table != nullptr && table->fdwroutine != nullptr &&
                                      (bms_overlap(table->relids, rel.relids) ||
                                       bms_overlap(table->top_parent_relids, rel.relids));
                             });
}

// Join equalities are not in joininfo: the planner keeps them in equivalence classes.
bool equalities_can_fail(PlannerInfo* root, const RelOptInfo& rel) {
  const Bitmapset* tables = IS_OTHER_REL(&rel) ? rel.top_parent_relids : rel.relids;
  for (const EquivalenceClass* equals : Members<EquivalenceClass*>(root->eq_classes)) {
    if (equals->ec_has_const || equals->ec_sources == NIL) continue;
    if (bms_overlap(equals->ec_relids, tables) && can_fail(equals->ec_sources)) return true;
  }
  return false;
}

bool locks_rows(Node* node, void* context) {
  if (node == nullptr) return false;
  auto* query = node_if<Query>(node, T_Query);
  if (query == nullptr) return walk_expression(node, locks_rows, context);
  return query->commandType != CMD_SELECT || query->rowMarks != NIL ||
         walk_query(query, locks_rows, context);
}

// For a subquery or a CTE as it was written.
bool is_pure(Node* query) {
  return !contain_volatile_functions(query) && !locks_rows(query, nullptr);
}

bool has_impure_subquery(Node* node, void* root) {
  if (node == nullptr) return false;
  if (const auto* condition = node_if<RestrictInfo>(node, T_RestrictInfo))
    return has_impure_subquery(as_node(condition->clause), root);
  if (const auto* subquery = node_if<SubPlan>(node, T_SubPlan)) {
    const List* roots = static_cast<PlannerInfo*>(root)->glob->subroots;
    if (!is_pure(as_node(list_nth_node(PlannerInfo, roots, subquery->plan_id - 1)->parse)))
      return true;
  }
  return walk_expression(node, has_impure_subquery, root);
}

}  // namespace

bool gives_batches(Path* path) {
  check_stack_depth();
  if (const auto* append = node_if<AppendPath>(path, T_AppendPath)) {
    for (Path* child : Members<Path*>(append->subpaths)) {
      if (gives_batches(child)) return true;
    }
    return false;
  }
  Path* below = passed_on_by(path);
  return (below != nullptr ? gives_batches(below) : BatchPath::of(path) != nullptr) &&
         !contain_volatile_functions(as_node(path->pathtarget)) &&
         !contain_subplans(as_node(path->pathtarget->exprs));
}

Cost cost_as_input(Path* path) {
  if (!gives_batches(path)) return path->total_cost + cost_of(path->rows * work::kPacking);
  const Cost computing = cost_of(path->rows * computing_work(*path->pathtarget));
  if (const BatchPath* own = BatchPath::of(path)) {
    const Cost by_stock =
        IS_UPPER_REL(path->parent) ? 0 : path->rows * path->pathtarget->cost.per_tuple;
    return path->total_cost - own->forming_cost - by_stock + computing;
  }
  if (Path* below = passed_on_by(path)) {
    const Nanoseconds testing =
        IsA(path, SubqueryScanPath) ? filter_work(path->parent->baserestrictinfo) : 0;
    return cost_as_input(below) + std::max(path->startup_cost - below->startup_cost, 0.0) +
           cost_of(below->rows * testing) + computing;
  }
  // In a parallel Append, the children's costs are shared among the processes.
  Cost in_batches = 0;
  Cost in_tuples = cpu_tuple_cost / 2 * path->rows;
  for (Path* child : Members<Path*>(castNode(AppendPath, path)->subpaths)) {
    in_batches += cost_as_input(child);
    in_tuples += child->total_cost;
  }
  return in_tuples > 0 ? path->total_cost * in_batches / in_tuples : path->total_cost;
}

Path* cheapest_input(const List* paths, InputWanted wanted) {
  Path* cheapest = nullptr;
  std::pair<int, Cost> least;
  for (Path* path : Members<Path*>(paths)) {
    const BatchPath* own = BatchPath::of(path);
    if (path->param_info != nullptr || (wanted.must_be_parallel_safe && !path->parallel_safe) ||
        !pathkeys_contained_in(wanted.order, path->pathkeys) ||
        (wanted.pointers != 0 &&
         (own == nullptr || !bms_is_member(static_cast<int>(wanted.pointers), own->pointers)))) {
      continue;
    }
    const std::pair cost(disabled_nodes(*path), cost_as_input(path));
    if (cheapest != nullptr && cost >= least) continue;
    cheapest = path;
    least = cost;
  }
  return cheapest;
}

const char* why_not_scan_tuple(const PathTarget& target) {
  if (list_length(target.exprs) > 2 * kMostColumns) return "its input has more than 256 columns";
  constexpr int kEverywhere =
      PVC_RECURSE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS;
  for (const Var* column : Members<Var*>(pull_var_clause(as_node(target.exprs), kEverywhere))) {
    // EXPLAIN can name the fields of such a column only through a stock node, and the server
    // asserts that.
    if (column->vartype == RECORDOID && column->varattno > 0) return "a column has the type record";
    if (column->varno == 0) return "its input is a set operation";
    if (column->varno == ROWID_VAR) return "it carries the identity of a partition's row";
  }
  // The planner finds a column in a scan tuple by its expression.
  for (int at = 0; at < list_length(target.exprs); at++) {
    Node* column = static_cast<Node*>(list_nth(target.exprs, at));
    if (IsA(column, Var) || !contain_volatile_functions(column)) continue;
    if (list_member(list_copy_tail(target.exprs, at + 1), column))
      return "two columns have the same volatile expression";
  }
  return nullptr;
}

bool is_cte_over_mmrel(PlannerInfo* root, const RelOptInfo& rel) {
  if (rel.rtekind != RTE_CTE) return false;
  const RangeTblEntry& entry = *planner_rt_fetch(rel.relid, root);
  const int plan = entry.self_reference ? 0 : cte_of(root, entry).first;
  return plan > 0 && reads_mmrel(list_nth_node(PlannerInfo, root->glob->subroots, plan - 1));
}

bool reads_mmrel(PlannerInfo* root) {
  check_stack_depth();
  return std::ranges::any_of(
      std::span(root->simple_rel_array, root->simple_rel_array_size), [&](const RelOptInfo* rel) {
        if (rel == nullptr) return false;
        if (rel->rtekind == RTE_RELATION)
          return is_mmrel(planner_rt_fetch(rel->relid, root)->relid);
        return rel->subroot != nullptr ? reads_mmrel(rel->subroot) : is_cte_over_mmrel(root, *rel);
      });
}

bool has_side_effects(PlannerInfo* root, void* expression) {
  return contain_volatile_functions(as_node(expression)) ||
         has_impure_subquery(as_node(expression), root);
}

bool can_read_ahead(PlannerInfo* root, const RelOptInfo& rel) {
  return holds_for_members(root, rel, [&](const RelOptInfo& base, const RangeTblEntry& entry) {
    return (entry.rtekind != RTE_SUBQUERY || is_pure(as_node(entry.subquery))) &&
           (entry.rtekind != RTE_CTE || entry.self_reference ||
            is_pure(cte_of(root, entry).second->ctequery)) &&
           !has_side_effects(root, entry.values_lists) &&
           !has_side_effects(root, lateral_calls(base, entry)) &&
           !has_side_effects(root, base.baserestrictinfo) &&
           !has_side_effects(root, base.joininfo) && !has_side_effects(root, base.reltarget->exprs);
  });
}

bool has_subquery(PlannerInfo* root, const RelOptInfo& rel) {
  return !holds_for_members(root, rel, [](const RelOptInfo& /*base*/, const RangeTblEntry& entry) {
    return entry.rtekind != RTE_SUBQUERY && (entry.rtekind != RTE_CTE || entry.self_reference);
  });
}

bool any_row_can_fail(PlannerInfo* root, const RelOptInfo& rel) {
  return equalities_can_fail(root, rel) || has_foreign_table(root, rel) ||
         can_fail(rel.reltarget->exprs) ||
         !holds_for_members(root, rel, [](const RelOptInfo& base, const RangeTblEntry& entry) {
           const bool is_plain = entry.rtekind == RTE_RELATION || entry.rtekind == RTE_VALUES;
           return is_plain && !can_fail(entry.values_lists) && !can_fail(base.baserestrictinfo) &&
                  !can_fail(base.joininfo) && !can_fail(base.reltarget->exprs);
         });
}

bool may_stop_early(const PlannerInfo& root, InputOrder order) {
  for (const PlannerInfo* level = &root; level != nullptr; level = level->parent_root) {
    const Query& query = *level->parse;
    if (order == InputOrder::kNone && (query.hasAggs || level->query_pathkeys != NIL)) break;
    if (level->tuple_fraction > 0 || query.limitCount != nullptr) return true;
  }
  return false;
}

bool later_rows_can_fail(PlannerInfo* root, const RelOptInfo& rel) {
  return equalities_can_fail(root, rel) || has_foreign_table(root, rel) ||
         can_fail(rel.reltarget->exprs) ||
         !holds_for_members(root, rel, [](const RelOptInfo& base, const RangeTblEntry& entry) {
           for (RestrictInfo* condition : Members<RestrictInfo*>(base.baserestrictinfo)) {
             // A column comparison can fail only in its operand, which is evaluated before any row
             // passes.
             if (!column_comparison_in(condition->clause) && can_fail(condition)) return false;
           }
           return !can_fail(base.joininfo) && !can_fail(entry.values_lists) &&
                  !can_fail(base.reltarget->exprs) && lateral_calls(base, entry) == nullptr;
         });
}

}  // namespace mmrel
