// Paths for mmrel's Aggregate node: aggregates, GROUP BY, grouping sets and DISTINCT, serial and
// parallel.
#include <cassert>

#include "mmrel/kernel/group_table.h"
#include "mmrel/query/plan/inputs.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/plancat.h"
#include "optimizer/tlist.h"
}

namespace mmrel {
namespace {

// Each has a hash table, and takes a pass over each batch.
constexpr int kMostGroupingSets = 64;

List* first_positions(int count) {
  List* positions = NIL;
  for (int position = 0; position < count; position++) positions = lappend_int(positions, position);
  return positions;
}

List* arguments_of(const Aggref& aggregate) { return get_tlist_exprs(aggregate.args, true); }

class AggregatePlanner {
 public:
  AggregatePlanner(PlannerInfo* root, RelOptInfo* rel, const RelOptInfo& input, PathTarget* target,
                   List* having)
      : root_(root), rel_(rel), input_(input), target_(target), having_(having) {}

  // Collects the keys and the aggregates, and adds the paths unless mmrel's node cannot compute
  // them. `sets` has the sortgrouprefs of each grouping set, if there are any.
  void add_paths(List* clauses, List* target_list, const List* sets, bool can_be_partial) {
    if (clauses != NIL && !enable_hashagg) return;
    clauses_ = clauses;
    for (SortGroupClause* clause : Members<SortGroupClause*>(clauses)) {
      spec_.keys.expressions =
          lappend(spec_.keys.expressions, get_sortgroupclause_expr(clause, target_list));
      spec_.keys.equalities = lappend_oid(spec_.keys.equalities, clause->eqop);
    }
    for (const List* set : Members<List*>(sets))
      spec_.sets = lappend(spec_.sets, positions_of(set));
    if (sets == NIL) spec_.sets = lappend(NIL, first_positions(list_length(clauses)));
    has_sets_ = sets != NIL;
    spec_.has_one_group =
        has_sets_ || (root_->parse->groupClause == NIL && target_ == rel_->reltarget);
    if (target_ == rel_->reltarget) collect_aggregates();
    if (const char* refusal = why_not()) return note_refusal(Operation::kAggregate, refusal);

    Path* whole = cheapest_input(input_.pathlist);
    if (whole == nullptr) return;
    rows_ = static_cast<Path*>(linitial(rel_->pathlist))->rows;
    groups_ = having_ == NIL || clauses == NIL ? rows_
                                               : estimate_num_groups(root_, spec_.keys.expressions,
                                                                     whole->rows, nullptr, nullptr);
    add_path(rel_, &make_path(spec_, whole, aggregates_).path());
    if (can_be_partial && rel_->consider_parallel) add_parallel_path();
  }

 private:
  List* positions_of(const List* references) const {
    List* positions = NIL;
    for (int at = 0; at < list_length(references); at++) {
      int position = 0;
      while (
          static_cast<int>(list_nth_node(SortGroupClause, clauses_, position)->tleSortGroupRef) !=
          list_nth_int(references, at))
        position++;
      positions = lappend_int(positions, position);
    }
    return positions;
  }

  void collect_aggregates() {
    constexpr int kColumnsAndAggregates =
        PVC_INCLUDE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS;
    for (Node* use : Members<Node*>(pull_var_clause(
             as_node(list_concat_copy(target_->exprs, having_)), kColumnsAndAggregates))) {
      if (IsA(use, Var) || list_member(aggregates_, use) || list_member(groupings_, use)) continue;
      if (const auto* grouping = node_if<GroupingFunc>(use, T_GroupingFunc)) {
        groupings_ = lappend(groupings_, use);
        spec_.groupings = lappend(spec_.groupings, has_sets_ ? positions_of(grouping->refs) : NIL);
        continue;
      }
      const auto* aggregate = castNode(Aggref, use);
      aggregates_ = lappend(aggregates_, use);
      spec_.arguments = lappend(spec_.arguments, arguments_of(*aggregate));
      spec_.direct_arguments = lappend(spec_.direct_arguments, aggregate->aggdirectargs);
      spec_.filters = lappend(spec_.filters, aggregate->aggfilter);
    }
  }

  const char* why_not() const {
    if (!grouping_is_hashable(clauses_)) return "a key cannot be hashed";
    if (list_length(spec_.sets) > kMostGroupingSets) return "it has more than 64 grouping sets";
    if (list_length(aggregates_) > 2 * kMostColumns) return "it has more than 256 aggregates";
    // A key is found in the scan tuple by its expression, so that it can be made null there.
    List* seen = NIL;
    for (Node* key : Members<Node*>(has_sets_ ? spec_.keys.expressions : NIL)) {
      if (list_member(seen, key) || pull_var_clause(key, PVC_RECURSE_PLACEHOLDERS) == NIL)
        return "a key of its grouping sets is constant, or the same as another";
      seen = lappend(seen, key);
    }
    // Volatile functions could tell that arguments are evaluated a column at a time.
    if (has_side_effects(root_, spec_.arguments) || has_side_effects(root_, spec_.filters))
      return "an argument is volatile";
    Node* having = root_->parse->havingQual;
    if (contain_subplans(having) && has_side_effects(root_, having))
      return "its HAVING has a subquery, and is volatile";
    for (List* direct : Members<List*>(spec_.direct_arguments)) {
      for (Node* argument : Members<Node*>(direct)) {
        if (!IsA(argument, Const) && (!is_constant_expression(argument) || has_constant_column()))
          return "a direct argument differs between groups";
      }
    }
    return nullptr;
  }

  // The planner would take such a column for any expression that equals it.
  bool has_constant_column() const {
    for (Node* column : Members<Node*>(input_.cheapest_total_path->pathtarget->exprs)) {
      if (is_constant_expression(column)) return true;
    }
    return false;
  }

  // The workers pass on the input's columns that the results read, and their aggregates' partial
  // results. To the planner those are just expressions in a target list.
  void add_parallel_path() {
    Path* input = cheapest_input(input_.partial_pathlist);
    if (input == nullptr || !is_parallel_safe(root_, as_node(aggregates_))) return;
    PathTarget* target = create_empty_pathtarget();
    add_new_columns_to_pathtarget(target, spec_.keys.expressions);
    constexpr int kColumns =
        PVC_INCLUDE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_INCLUDE_PLACEHOLDERS;
    List* results =
        list_difference(list_concat_copy(target_->exprs, having_), spec_.keys.expressions);
    for (Expr* column : Members<Expr*>(pull_var_clause(as_node(results), kColumns))) {
      if (list_member(input->pathtarget->exprs, column))
        add_new_column_to_pathtarget(target, column);
    }

    AggregateSpec partial = spec_;
    AggregateSpec merging = spec_;
    partial.mode = AggregateMode::kPartial;
    partial.groupings = merging.arguments = merging.filters = NIL;
    merging.mode = AggregateMode::kFinal;
    List* partials = NIL;
    for (const Aggref* aggregate : Members<Aggref*>(aggregates_)) {
      Aggref* share = copy_of(aggregate);
      share->aggsplit = AGGSPLIT_INITIAL_SERIAL;
      share->aggtype =
          AggregateDefinition(aggregate->aggfnoid, aggregate->args).partial_type(*aggregate);
      partials = lappend(partials, share);
      merging.arguments = lappend(merging.arguments, lappend(NIL, share));
      merging.filters = lappend(merging.filters, nullptr);
    }
    add_new_columns_to_pathtarget(target, partials);
    set_pathtarget_cost_width(root_, target);

    Path* shares = &make_path(partial, input, partials, target).path();
    double rows =
        shares->rows * (shares->parallel_workers + (parallel_leader_participation ? 1 : 0));
    GatherPath* gather = create_gather_path(root_, rel_, shares, target, nullptr, &rows);
    // A function without a kernel may take a hundred times what the catalog says, as a regular
    // expression does. So for one of those, passing the groups on counts for less.
    List* computed = list_copy(input->pathtarget->exprs);
    for (List* arguments : Members<List*>(spec_.arguments))
      computed = list_concat(computed, arguments);
    if (computed != NIL && !is_vector_expression(computed))
      gather->path.total_cost -= 0.75 * parallel_tuple_cost * rows;
    add_path(rel_, &make_path(merging, &gather->path, aggregates_).path());
  }

  // For each input row, and each set.
  Nanoseconds transition_work() const {
    constexpr Nanoseconds kOrdering = 25;
    Nanoseconds work = 0;
    for (const Aggref* aggregate : Members<Aggref*>(aggregates_)) {
      const AggregateDefinition definition(aggregate->aggfnoid, aggregate->args);
      QualCost cost = {};
      if (definition.family == AggregateFamily::kOther)
        add_function_cost(root_, definition.row.aggtransfn, nullptr, &cost);
      work += work::kColumn + work::time_of(cost.per_tuple, cpu_operator_cost) / 2;
      if (aggregate->aggorder != NIL || aggregate->aggdistinct != NIL) work += kOrdering;
    }
    return work;
  }

  // From 18 on, the results name the keys of grouping sets as columns that may be null, and the
  // input does not.
  void name_keys_as_results_do(BatchPath& path, AggregateSpec& spec,
                               const PathTarget& input) const {
    path.input_columns = list_copy(input.exprs);
    for (int at = 0; at < list_length(input.exprs); at++) {
      const Index reference = get_pathtarget_sortgroupref(&input, at);
      if (SortGroupClause* clause =
              reference != 0 ? get_sortgroupref_clause_noerr(reference, clauses_) : nullptr)
        lfirst(list_nth_cell(path.input_columns, at)) =
            get_sortgroupclause_expr(clause, root_->processed_tlist);
    }
    spec.arguments = with_columns_of(spec.arguments, path.input_columns);
    spec.filters = with_columns_of(spec.filters, path.input_columns);
  }

  BatchPath& make_path(AggregateSpec spec, Path* input, List* aggregates,
                       PathTarget* partial_target = nullptr) const {
    constexpr Nanoseconds kNewGroup = 15;
    constexpr double kBytesOfState = 32;
    const bool is_partial = spec.mode == AggregateMode::kPartial;
    BatchPath& made = BatchPath::over(root_, Method::kAggregate, rel_, input);
    if (has_sets_) name_keys_as_results_do(made, spec, *input->pathtarget);
    made.spec = StoredSpec(spec);
    made.columns = list_concat_copy(aggregates, is_partial ? NIL : groupings_);
    made.conditions = is_partial ? NIL : in_execution_order(root_, having_);

    Path& path = made.path();
    const double groups = std::min(groups_, input->rows * list_length(spec.sets));
    path.rows = is_partial ? groups : rows_;
    path.pathtarget = is_partial ? partial_target : target_;
    QualCost having;
    cost_qual_eval(&having, made.conditions, root_);
    path.total_cost += having.startup;
    made.start_after_input();

    const double bytes = groups * (static_cast<double>(GroupTable::bytes_for(1)) + target_->width +
                                   kBytesOfState * list_length(aggregates));
    const double kept = std::min(1.0, static_cast<double>(get_hash_memory_limit()) / bytes);
    const Nanoseconds finding =
        clauses_ != NIL ? 2 * work::kColumn * list_length(clauses_) + 2 * work::access(kept * bytes)
                        : 0;
    // A stock node does no less work for what has no kernel, but its cost counts only the
    // operators.
    const Nanoseconds reading = (vector_work(spec.arguments) + vector_work(spec.filters)) / 2;
    const Nanoseconds per_row = reading + list_length(spec.sets) * (finding + transition_work()) +
                                (1 - kept) * work::kSpilling;
    made.add_work(input->rows * per_row + groups * kNewGroup,
                  groups * (filter_work(made.conditions) + vector_work(aggregates)));
    return made;
  }

  PlannerInfo* root_;
  RelOptInfo* rel_;
  const RelOptInfo& input_;
  PathTarget* target_;
  List* having_;

  List* clauses_ = NIL;
  bool has_sets_ = false;
  AggregateSpec spec_;
  List* aggregates_ = NIL;
  List* groupings_ = NIL;
  double rows_ = 0;
  double groups_ = 0;
};

}  // namespace

void add_aggregate_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel,
                         GroupPathExtraData* details) {
  const Query& query = *root->parse;
  if (query.groupClause == NIL && query.groupingSets == NIL && !query.hasAggs) return;
  AggregatePlanner(root, rel, *input, rel->reltarget, reinterpret_cast<List*>(details->havingQual))
      .add_paths(query.groupingSets != NIL ? query.groupClause : group_clauses(root),
                 details->targetList, query.groupingSets,
                 (details->flags & GROUPING_CAN_PARTIAL_AGG) != 0);
}

// The input's aggregates are columns by now.
void add_hashed_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel) {
  if (root->parse->hasDistinctOn) return;
  AggregatePlanner(root, rel, *input, input->cheapest_total_path->pathtarget, NIL)
      .add_paths(root->parse->distinctClause, root->processed_tlist, NIL, true);
}

}  // namespace mmrel
