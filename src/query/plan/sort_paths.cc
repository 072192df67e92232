// Paths for mmrel's Sort and Unique nodes: ORDER BY, and DISTINCT by sorting.
#include "mmrel/query/plan/sort_paths.h"

#include <cmath>

#include "mmrel/query/plan/inputs.h"

extern "C" {
#include "optimizer/tlist.h"
}

namespace mmrel {
namespace {

// The work for each row of sorting by the first key. A value that has no code of its own is hashed,
// and the distinct ones are compared.
Nanoseconds first_key_work(PlannerInfo* root, Node* key, double rows) {
  constexpr Nanoseconds kHashing = 15;
  const Oid type = getBaseType(exprType(key));
  const Nanoseconds distributing = 4 + std::log2(rows + 1) / 2;
  if ((get_typbyval(type) && !type_is_enum(type)) || type == NUMERICOID || type == INTERVALOID)
    return distributing;
  const double distinct = estimate_num_groups(root, lappend(NIL, key), rows, nullptr, nullptr);
  const bool is_string = type_is_collatable(type) || type == UUIDOID || type == BYTEAOID;
  return distributing + kHashing +
         distinct / rows * std::log2(distinct + 1) * work::kOperator * (is_string ? 0.5 : 1.5);
}

// The LIMIT and OFFSET, if the Limit node will read from the sort and nothing between them drops or
// adds rows.
List* limits_of(const Query& query) {
  if (query.limitCount == nullptr || query.limitOption != LIMIT_OPTION_COUNT ||
      query.rowMarks != NIL || query.hasTargetSRFs) {
    return NIL;
  }
  List* limits = lappend(NIL, query.limitCount);
  if (query.limitOffset != nullptr) limits = lappend(limits, query.limitOffset);
  return is_constant_expression(limits) ? limits : NIL;
}

BatchPath& sort_path(PlannerInfo* root, RelOptInfo* rel, Path* input, List* clauses,
                     List* limits = NIL) {
  constexpr Nanoseconds kKeeping = 6;
  constexpr Nanoseconds kLaterKey = 5;
  constexpr Nanoseconds kRejecting = 3;
  SortSpec spec = {.limits = limits};
  for (SortGroupClause* clause : Members<SortGroupClause*>(clauses)) {
    spec.keys = lappend(spec.keys, get_sortgroupclause_expr(clause, root->processed_tlist));
    spec.operators = lappend_oid(spec.operators, clause->sortop);
    spec.nulls_first = lappend_int(spec.nulls_first, clause->nulls_first ? 1 : 0);
  }
  BatchPath& path = BatchPath::over(root, Method::kSort, rel, input);
  path.spec = StoredSpec(spec);
  path.base.flags |= CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
  path.path().pathkeys = pathkeys_of(root, clauses);
  path.start_after_input();

  const double rows = std::max(input->rows, 1.0);
  const double sorted =
      limits != NIL && root->limit_tuples > 0 ? std::min(rows, 4 * root->limit_tuples) : rows;
  const double bytes = sorted * (3 + list_length(clauses)) * sizeof(Word);
  const Nanoseconds per_row =
      kKeeping + first_key_work(root, static_cast<Node*>(linitial(spec.keys)), sorted) +
      kLaterKey * (list_length(clauses) - 1) + (bytes > 1024.0 * work_mem ? work::kSpilling : 0);
  path.add_work((rows - sorted) * kRejecting + sorted * per_row,
                sorted * 2 * work::access(sorted * work::kBytesPerRow));
  return path;
}

// PL/pgSQL's SELECT INTO and a cursor stop early without telling the planner. So a statement that
// the stock planner would answer in an index's order is not made to read all its rows first.
bool streams_in_order(const PlannerInfo& root, const RelOptInfo& input, Path* stock) {
  if (root.parent_root != nullptr || root.parse->limitCount != nullptr || IS_UPPER_REL(&input))
    return false;
  if (const auto* projection = node_if<ProjectionPath>(stock, T_ProjectionPath))
    stock = projection->subpath;
  return stock->parent == &input && disabled_nodes(*stock) == 0;
}

}  // namespace

List* pathkeys_of(PlannerInfo* root, List* clauses) {
  return make_pathkeys_for_sortclauses(root, clauses, root->processed_tlist);
}

KeysSpec keys_of(PlannerInfo* root, const List* clauses) {
  KeysSpec keys;
  for (SortGroupClause* clause : Members<SortGroupClause*>(clauses)) {
    keys.expressions =
        lappend(keys.expressions, get_sortgroupclause_expr(clause, root->processed_tlist));
    keys.equalities = lappend_oid(keys.equalities, clause->eqop);
  }
  return keys;
}

Path* sorted_by(PlannerInfo* root, RelOptInfo* rel, Path* input, List* clauses) {
  List* order = pathkeys_of(root, clauses);
  if (pathkeys_contained_in(order, input->pathkeys)) return input;
  return is_enabled(Method::kSort) ? &sort_path(root, rel, input, clauses).path()
                                   : &create_sort_path(root, rel, input, order, -1)->path;
}

List* inputs_to_stream(PlannerInfo* root, RelOptInfo* input, List* order, bool stops_early) {
  Path* cheapest = cheapest_input(input->pathlist);
  Path* in_order = cheapest_input(input->pathlist, {.order = order});
  List* inputs = cheapest != nullptr && cheapest != in_order ? lappend(NIL, cheapest) : NIL;
  if (in_order == nullptr) return inputs;

  const bool is_scan_or_join = !IS_UPPER_REL(input);
  const bool may_stop = stops_early || may_stop_early(*root, InputOrder::kAsNeeded);
  const bool is_safe = !has_side_effects(root, in_order->pathtarget->exprs) &&
                       !has_side_effects(root, root->parse->havingQual) &&
                       (!is_scan_or_join || can_read_ahead(root, *input)) &&
                       (!may_stop || (is_scan_or_join && !any_row_can_fail(root, *input) &&
                                      !can_fail(in_order->pathtarget->exprs)));
  return is_safe ? lappend(inputs, in_order) : inputs;
}

void add_order_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel) {
  if (!is_enabled(Method::kSort) || root->sort_pathkeys == NIL) return;
  List* clauses = root->parse->sortClause;
  Path* stock = static_cast<Path*>(linitial(rel->pathlist));
  if (streams_in_order(*root, *input, stock)) return;
  PathTarget* target = stock->pathtarget;
  const auto offer = [&](Path* path) {
    add_path(rel,
             path->pathtarget != target ? apply_projection_to_path(root, rel, path, target) : path);
  };
  Path* whole = cheapest_input(input->pathlist);
  if (whole != nullptr && !pathkeys_contained_in(root->sort_pathkeys, whole->pathkeys))
    offer(&sort_path(root, rel, whole, clauses, limits_of(*root->parse)).path());

  Path* partial = rel->consider_parallel && enable_gathermerge
                      ? cheapest_input(input->partial_pathlist)
                      : nullptr;
  if (partial == nullptr) return;
  // A worker cannot evaluate a parameter that only the leader's Limit node would ask for.
  List* limits = limits_of(*root->parse);
  Path* sorted = &sort_path(root, rel, partial, clauses, can_fail(limits) ? NIL : limits).path();
  double rows = sorted->rows / share_of_process(sorted->parallel_workers);
  offer(&create_gather_merge_path(root, rel, sorted, sorted->pathtarget, sorted->pathkeys, nullptr,
                                  &rows)
             ->path);
}

void add_sorted_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel) {
  const Query& query = *root->parse;
  if (root->distinct_pathkeys == NIL || !grouping_is_sortable(query.distinctClause)) return;
  // The ORDER BY of a DISTINCT ON starts with its keys, and says which row is the first.
  const bool needs_more =
      query.hasDistinctOn && list_length(query.sortClause) > list_length(query.distinctClause);
  List* clauses = needs_more ? query.sortClause : query.distinctClause;
  const double rows = static_cast<Path*>(linitial(rel->pathlist))->rows;
  const KeysSpec keys = keys_of(root, query.distinctClause);
  for (Path* source :
       Members<Path*>(inputs_to_stream(root, input, pathkeys_of(root, clauses), false))) {
    Path* sorted = sorted_by(root, rel, source, clauses);
    BatchPath& path = BatchPath::over(root, Method::kUnique, rel, sorted);
    path.spec = StoredSpec(keys);
    path.path().pathkeys = sorted->pathkeys;
    path.path().rows = rows;
    path.add_work(0, sorted->rows * 3 * work::kColumn * list_length(keys.expressions));
    add_path(rel, &path.path());
  }
}

}  // namespace mmrel
