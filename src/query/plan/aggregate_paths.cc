// Paths for mmrel's Aggregate node: aggregates, GROUP BY and DISTINCT, serial and parallel.
#include <cassert>

#include "mmrel/kernel/group_table.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/plan/paths.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/tlist.h"
}

namespace mmrel {
namespace {

constexpr int kColumnsAndAggregates =
    PVC_INCLUDE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS | PVC_RECURSE_PLACEHOLDERS;

// The aggregate's argument, with a FILTER turned into a CASE that gives null for a row that fails
// it. All the aggregates that mmrel computes ignore nulls.
Expr* argument_of(const Aggref& aggregate) {
  Expr* argument =
      aggregate.args != NIL ? linitial_node(TargetEntry, aggregate.args)->expr : nullptr;
  if (aggregate.aggfilter == nullptr) return argument;
  CaseWhen* when = makeNode(CaseWhen);
  when->expr = aggregate.aggfilter;
  when->result =
      argument != nullptr ? argument : reinterpret_cast<Expr*>(makeBoolConst(true, false));
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = exprType(as_node(when->result));
  choice->casecollid = exprCollation(as_node(when->result));
  choice->args = lappend(NIL, when);
  choice->defresult = &makeNullConst(choice->casetype, -1, choice->casecollid)->xpr;
  when->location = choice->location = -1;
  return &choice->xpr;
}

class AggregatePlanner {
 public:
  AggregatePlanner(PlannerInfo* root, RelOptInfo* rel, PathTarget* target, List* having)
      : root_(root), rel_(rel), target_(target), having_(having) {}

  // Collects the keys and aggregates. False if mmrel's node cannot compute them.
  bool analyze(List* clauses, List* target_list) {
    if (clauses != NIL && (!enable_hashagg || !grouping_is_hashable(clauses))) return false;
    for (SortGroupClause* clause : Members<SortGroupClause*>(clauses)) {
      keys_ = lappend(keys_, get_sortgroupclause_expr(clause, target_list));
      operators_ = lappend_oid(operators_, clause->eqop);
    }
    List* uses = list_concat(list_concat_copy(keys_, target_->exprs), having_);
    for (Node* use : Members<Node*>(pull_var_clause(as_node(uses), kColumnsAndAggregates))) {
      if (IsA(use, Var)) {
        carried_ = list_append_unique(carried_, use);
      } else if (!IsA(use, Aggref) || !known_aggregate(*castNode(Aggref, use))) {
        return false;
      } else {
        aggregates_ = list_append_unique(aggregates_, use);
      }
    }
    // Volatile functions and subqueries could tell that keys are evaluated again for the results,
    // and that arguments are evaluated a column at a time.
    Node* computed = as_node(list_concat_copy(keys_, aggregates_));
    return !contain_volatile_functions(computed) && !contain_subplans(computed);
  }

  void add_paths(Path* input, const RelOptInfo& input_rel, bool has_one_group) {
    has_one_group_ = has_one_group;
    rows_ = static_cast<Path*>(linitial(rel_->pathlist))->rows;
    groups_ = having_ == NIL || keys_ == NIL
                  ? rows_
                  : estimate_num_groups(root_, keys_, input->rows, nullptr, nullptr);
    List* arguments = NIL;
    for (const Aggref* aggregate : Members<Aggref*>(aggregates_)) {
      arguments = lappend(arguments, argument_of(*aggregate));
    }
    make_path(AggregateMode::kWhole, input, aggregates_, arguments).offer();

    Path* partial_input = cheapest_input(input_rel.partial_pathlist, InputKind::kBatches);
    if (partial_input == nullptr || !rel_->consider_parallel) return;
    List* partials = NIL;
    for (const Aggref* aggregate : Members<Aggref*>(aggregates_))
      partials = lappend(partials, partial_of(*aggregate));
    Path* partial = &make_path(AggregateMode::kPartial, partial_input, partials, arguments).path();
    double rows = partial->rows * partial->parallel_workers;
    GatherPath* gather =
        create_gather_path(root_, rel_, partial, partial->pathtarget, nullptr, &rows);
    make_path(AggregateMode::kFinal, &gather->path, aggregates_, partials).offer();
  }

 private:
  // The Aggref for a partial result. Only mmrel's final aggregate reads it; to the planner it is
  // just an expression in the input's target list.
  static Aggref* partial_of(const Aggref& aggregate) {
    Aggref* partial = copy_of(&aggregate);
    partial->aggsplit = AGGSPLIT_INITIAL_SERIAL;
    if (const std::optional<KnownAggregate> known = known_aggregate(aggregate)) {
      partial->aggtype = partial_type(aggregate, known->kind);
    }
    return partial;
  }

  Nanoseconds reading_work(const List* expressions) const {
    Nanoseconds work = 0;
    for (Expr* expression : Members<Expr*>(expressions)) {
      work += work::kColumn;
      if (expression == nullptr || IsA(expression, Aggref)) continue;
      work += get_typbyval(exprType(as_node(expression))) ? work::kColumn : 4 * work::kColumn;
      if (as_column(expression) != nullptr) continue;
      // Charge half: a stock node does no less work, but its cost counts only the operators.
      const Evaluation how = is_arithmetic(expression) ? Evaluation::kVector : Evaluation::kStock;
      work += evaluation_work(root_, expression, how) / 2;
    }
    return work;
  }

  BatchPath& make_path(AggregateMode mode, Path* input, List* aggregates, List* arguments) const {
    assert(list_length(arguments) == list_length(aggregates));
    constexpr Nanoseconds kNewGroup = 12;
    constexpr double kBytesOfState = 24;
    const bool is_partial = mode == AggregateMode::kPartial;
    BatchPath& made =
        BatchPath::create(Method::kAggregate, rel_, is_partial ? input->parallel_workers : 0);
    made.spec.keys = keys_;
    made.spec.operators = operators_;
    made.spec.arguments = arguments;
    made.spec.mode = mode;
    made.spec.has_one_group = has_one_group_;
    made.columns = aggregates;
    made.having = is_partial ? NIL : having_;
    made.add_input(input);

    Path& path = made.path();
    const double groups = std::min(groups_, input->rows);
    path.rows = is_partial ? groups : rows_;
    path.pathtarget = target_;
    if (is_partial) {
      path.pathtarget = create_empty_pathtarget();
      add_new_columns_to_pathtarget(path.pathtarget, list_concat_copy(carried_, aggregates));
      set_pathtarget_cost_width(root_, path.pathtarget);
    }
    QualCost having;
    cost_qual_eval(&having, made.having, root_);
    path.startup_cost = path.total_cost + having.startup;
    path.total_cost = path.startup_cost + groups * having.per_tuple;

    const double bytes = groups * (static_cast<double>(GroupTable::bytes_for(1)) + target_->width +
                                   kBytesOfState * list_length(aggregates));
    const double kept = std::min(1.0, static_cast<double>(get_hash_memory_limit()) / bytes);
    const Nanoseconds per_row = reading_work(keys_) + reading_work(arguments) +
                                (keys_ != NIL ? work::access(kept * bytes) : 0) +
                                (1 - kept) * work::kSpilling;
    made.add_work(input->rows * per_row + groups * kNewGroup, 0);
    return made;
  }

  PlannerInfo* root_;
  RelOptInfo* rel_;
  PathTarget* target_;
  List* having_;

  List* keys_ = NIL;
  List* operators_ = NIL;
  List* aggregates_ = NIL;
  List* carried_ = NIL;  // the columns that are used outside aggregates
  bool has_one_group_ = false;
  double rows_ = 0;
  double groups_ = 0;
};

}  // namespace

void add_aggregate_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel,
                         GroupPathExtraData* details) {
  const Query& query = *root->parse;
  Path* batches = cheapest_input(input->pathlist, InputKind::kBatches);
  if (batches == nullptr || rel->pathlist == NIL || query.groupingSets != NIL ||
      (query.groupClause == NIL && !query.hasAggs)) {
    return;
  }
  AggregatePlanner planner(root, rel, rel->reltarget, reinterpret_cast<List*>(details->havingQual));
  if (planner.analyze(group_clauses(root), details->targetList)) {
    planner.add_paths(batches, *input, query.groupClause == NIL);
  }
}

void add_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel) {
  const Query& query = *root->parse;
  Path* batches = cheapest_input(input->pathlist, InputKind::kBatches);
  if (batches == nullptr || rel->pathlist == NIL || query.hasDistinctOn) return;
  AggregatePlanner planner(root, rel, input->cheapest_total_path->pathtarget, NIL);
  if (planner.analyze(query.distinctClause, root->processed_tlist))
    planner.add_paths(batches, *input, false);
}

}  // namespace mmrel
