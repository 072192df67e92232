// Paths for mmrel's joins, with the cost of each method, and the checks that reading a batch ahead
// cannot change a query's effects or errors.
#include <cassert>

#include "mmrel/index/linear_hash_node.h"
#include "mmrel/kernel/row_table.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/plan/join_keys.h"

namespace mmrel {
namespace {

// The work of putting one pair of rows together, apart from copying its handles.
constexpr Nanoseconds kPair = 2;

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

// The outer side is read a batch ahead, which must have no effect that a user could notice.
bool can_read_ahead(PlannerInfo* root, const RelOptInfo& rel) {
  constexpr RTEKind kKinds[] = {RTE_RELATION, RTE_FUNCTION,        RTE_TABLEFUNC,
                                RTE_VALUES,   RTE_NAMEDTUPLESTORE, RTE_RESULT};
  return holds_for_members(root, rel, [&](const RelOptInfo& base, const RangeTblEntry& entry) {
    return std::ranges::count(kKinds, entry.rtekind) > 0 &&
           !contain_volatile_functions(as_node(entry.values_lists)) &&
           !contain_volatile_functions(lateral_calls(base, entry)) &&
           !contain_volatile_functions(as_node(base.baserestrictinfo)) &&
           !contain_volatile_functions(as_node(base.joininfo));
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

// Whether the relation could raise an error on a row beyond the last one that its reader wants.
bool later_rows_can_fail(PlannerInfo* root, const RelOptInfo& rel) {
  return equalities_can_fail(root, rel) || has_foreign_table(root, rel) ||
         !holds_for_members(root, rel, [](const RelOptInfo& base, const RangeTblEntry& entry) {
           for (RestrictInfo* condition : Members<RestrictInfo*>(base.baserestrictinfo)) {
             // A column comparison can fail only in its operand, which is evaluated before any row
             // passes.
             if (!column_comparison_in(condition->clause) && can_fail(condition)) return false;
           }
           return !can_fail(base.joininfo) && !can_fail(entry.values_lists) &&
                  lateral_calls(base, entry) == nullptr;
         });
}

bool any_row_can_fail(PlannerInfo* root, const RelOptInfo& rel) {
  return equalities_can_fail(root, rel) || has_foreign_table(root, rel) ||
         !holds_for_members(root, rel, [](const RelOptInfo& base, const RangeTblEntry& entry) {
           return entry.rtekind == RTE_RELATION && !can_fail(base.baserestrictinfo) &&
                  !can_fail(base.joininfo);
         });
}

// The work of hashing one row's keys. By-value types cost next to nothing.
Nanoseconds hashing_work(const JoinKeys& keys) {
  Nanoseconds work = 0;
  for (const OpExpr* key : Members<OpExpr*>(keys.comparisons)) {
    work += get_typbyval(exprType(static_cast<Node*>(linitial(key->args)))) ? 2 : 12;
  }
  return work;
}

class JoinPlanner {
 public:
  JoinPlanner(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
              JoinType type, const JoinPathExtraData& details)
      : root_(root),
        rel_(rel),
        outer_(outer),
        inner_(inner),
        type_(type),
        stops_at_first_(type == JOIN_SEMI || type == JOIN_ANTI ||
                        (details.inner_unique && type != JOIN_RIGHT)) {
    for (RestrictInfo* condition : Members<RestrictInfo*>(details.restrictlist)) {
      const bool filters_result =
          IS_OUTER_JOIN(type) && RINFO_IS_PUSHED_DOWN(condition, rel->relids);
      List*& list = filters_result ? result_conditions_ : match_conditions_;
      list = lappend(list, condition);
    }
  }

  void add_index_paths(List* columns) {
    assert(type_ != JOIN_RIGHT);
    for (const RestrictInfo* condition : Members<RestrictInfo*>(inner_->baserestrictinfo)) {
      if (condition->pseudoconstant) return;
    }
    for (IndexOptInfo* index : Members<IndexOptInfo*>(inner_->indexlist)) {
      if (structure_of(*index) == IndexStructure::kOther) continue;
      const JoinKeys keys = index_keys(match_conditions_, *outer_, *index);
      if (keys.conditions != NIL)
        add_paths_through({*index, keys, columns, candidates_of(keys, *index)});
    }
  }

  // The hash join and the sort merge, which match rows by the hash codes of their keys.
  void add_code_paths() {
    Path* outer = cheapest_input(outer_->pathlist, InputKind::kAny);
    Path* inner = cheapest_input(inner_->pathlist, InputKind::kAny);
    if (outer == nullptr || inner == nullptr ||
        (batches_of(outer) == nullptr && batches_of(inner) == nullptr)) {
      return;
    }
    const JoinKeys keys = hash_keys(match_conditions_, *outer_, *inner_);
    if (keys.conditions == NIL) return;
    Path* partial = partial_outer(0);
    Path* safe = cheapest_input(inner_->pathlist, InputKind::kParallelSafe);
    const bool starts_with_outer = type_ != JOIN_RIGHT && any_row_can_fail(root_, *inner_);
    for (const Method method : {Method::kHashJoin, Method::kSortMerge}) {
      if (!is_enabled(method)) continue;
      add_code_path(method, keys, outer, inner, starts_with_outer);
      // In a parallel join, each process reads the whole inner side.
      if (partial != nullptr && safe != nullptr)
        add_code_path(method, keys, partial, safe, starts_with_outer);
    }
  }

 private:
  struct IndexChoice {
    IndexOptInfo& index;
    const JoinKeys& keys;
    List* columns;
    // The estimated number of rows that the index returns for one outer row.
    double candidates;
  };

  Path* partial_outer(Index pointers) const {
    // A right join cannot be parallel: no single process would know which inner rows have no match.
    return rel_->consider_parallel && type_ != JOIN_RIGHT
               ? cheapest_input(outer_->partial_pathlist, InputKind::kAny, pointers)
               : nullptr;
  }

  BatchPath& start_path(Method method, const JoinKeys& keys, Path* outer) const {
    assert(keys.comparisons != NIL);
    const bool is_partial = list_member_ptr(outer_->partial_pathlist, outer);
    BatchPath& path = BatchPath::create(method, rel_, is_partial ? outer->parallel_workers : 0);
    path.add_input(outer);
    path.spec.keys = keys.comparisons;
    path.spec.join_type = type_;
    path.spec.stops_at_first = stops_at_first_;
    path.result_filter = result_conditions_;
    List*& others = type_ == JOIN_INNER && !stops_at_first_ ? path.result_filter : path.join_filter;
    others = list_difference_ptr(match_conditions_, keys.conditions);
    return path;
  }

  // Adds the work that depends on the outer rows, and offers the path.
  void finish_path(BatchPath& path, Nanoseconds before, Nanoseconds per_outer,
                   double pairs_per_outer, Nanoseconds per_pair) const {
    Path* outer = static_cast<Path*>(linitial(path.base.custom_paths));
    per_pair += kPair + work::kColumn * bms_num_members(outer_->relids);
    for (const List* filter : {path.table_filter, path.join_filter, path.result_filter}) {
      per_pair += filter_work(root_, filter);
    }
    const Nanoseconds all = outer->rows * (per_outer + pairs_per_outer * per_pair);
    const double first = work::first_batch(outer->rows * std::max(pairs_per_outer, 1.0));
    path.add_work(before + first * all, (1 - first) * all);
    path.offer();
  }

  double candidates_of(const JoinKeys& keys, const IndexOptInfo& index) const {
    if (index.unique && keys.equalities == index.nkeycolumns) return 1;
    const auto table = static_cast<int>(inner_->relid);
    return std::max(1.0, index.tuples * clauselist_selectivity(root_, keys.conditions, table,
                                                               JOIN_INNER, nullptr));
  }

  void add_index_path(Method method, const IndexChoice& choice, Path* outer, Nanoseconds per_search,
                      Oid constraint = InvalidOid) const {
    if (outer == nullptr) return;
    BatchPath& path = start_path(method, choice.keys, outer);
    path.table = inner_->relid;
    path.columns = choice.columns;
    path.table_filter = list_difference_ptr(inner_->baserestrictinfo, choice.keys.conditions);
    path.pointers = bms_add_member(path.pointers, static_cast<int>(inner_->relid));
    path.spec.index = choice.index.indexoid;
    path.spec.index_columns = choice.keys.index_columns;
    path.spec.families = choice.keys.families;
    path.spec.constraint = constraint;

    // Where the first match is enough, rows are tried until one passes the table's conditions.
    // Otherwise the join's own estimate knows of keys that are common on both sides.
    const double pairs =
        stops_at_first_ ? std::min(choice.candidates, inner_->tuples / std::max(inner_->rows, 1.0))
                        : std::max(choice.candidates, rel_->rows / std::max(outer_->rows, 1.0));
    constexpr Nanoseconds kVisibility = 4;
    // An mmhash returns the entries of a key with many duplicates only through an index scan, one
    // by one.
    constexpr Nanoseconds kFromCrowd = 45;
    const bool has_crowds = method == Method::kHashIndexJoin && pairs > kMaxEqualCodes;
    finish_path(path, 0, per_search, std::max(pairs, 1.0),
                kVisibility + work::access(inner_->tuples * work::kBytesPerRow) +
                    (has_crowds ? kFromCrowd : 0));
  }

  void add_paths_through(const IndexChoice& choice) const {
    constexpr Nanoseconds kLink = 4;
    constexpr Nanoseconds kBucket = 25;
    constexpr Nanoseconds kDescent = 50;
    constexpr Nanoseconds kRange = 200;
    constexpr double kLinesOfNode = 6;

    const Nanoseconds access = work::access(choice.index.tuples * work::kBytesPerEntry);
    const Nanoseconds keys = hashing_work(choice.keys);
    const bool is_hash = structure_of(choice.index) == IndexStructure::kHash;
    const bool has_bounds = choice.keys.equalities < list_length(choice.keys.conditions);
    if (const Method method = is_hash ? Method::kHashIndexJoin : Method::kTreeJoin;
        is_enabled(method)) {
      const Nanoseconds search =
          is_hash ? kBucket + 2 * access + 2 * keys
                  : kDescent + kLinesOfNode * access + 4 * keys + (has_bounds ? kRange : 0);
      add_index_path(method, choice, cheapest_input(outer_->pathlist, InputKind::kAny), search);
      add_index_path(method, choice, partial_outer(0), search);
    }
    if (!is_hash && !has_bounds && is_enabled(Method::kTreeMerge)) add_tree_merge(choice, keys);

    const std::optional<ForeignKey> link = is_enabled(Method::kLinkJoin)
                                               ? foreign_key_of(root_, choice.keys, choice.index)
                                               : std::nullopt;
    if (!link) return;
    for (Path* outer : {cheapest_input(outer_->pathlist, InputKind::kAny, link->child),
                        partial_outer(link->child)}) {
      add_index_path(Method::kLinkJoin, choice, outer, kLink + keys, link->constraint);
    }
  }

  // A tree merge needs the outer side to be a table with a T Tree in the same order as the inner
  // index.
  void add_tree_merge(const IndexChoice& choice, Nanoseconds key_work) const {
    assert(structure_of(choice.index) == IndexStructure::kTree);
    assert(choice.keys.equalities == list_length(choice.keys.conditions));
    constexpr Nanoseconds kStep = 30;
    if (!IS_SIMPLE_REL(outer_)) return;
    // Skip leading keys that compare with constants, to find the first key that uses the outer
    // table.
    int column = 0;
    while (list_member_ptr(inner_->baserestrictinfo, list_nth(choice.keys.conditions, column)))
      column++;
    Node* key =
        static_cast<Node*>(lsecond(list_nth_node(OpExpr, choice.keys.comparisons, column)->args));

    for (IndexOptInfo* order : Members<IndexOptInfo*>(outer_->indexlist)) {
      if (structure_of(*order) != IndexStructure::kTree || !match_index_to_operand(key, 0, order) ||
          order->opfamily[0] != choice.index.opfamily[column] ||
          order->indexcollations[0] != choice.index.indexcollations[column] ||
          order->reverse_sort[0] != choice.index.reverse_sort[column]) {
        continue;
      }
      const std::optional<List*> columns = readable_columns(root_, outer_);
      if (!columns) return;
      Path* outer = &tree_scan_path(root_, outer_, *columns, *order).path();
      const double skipped = std::min(choice.index.tuples / outer->rows, double{kBatchSize});
      add_index_path(Method::kTreeMerge, choice, outer, kStep + 2 * key_work + skipped);
      return;
    }
  }

  void add_code_path(Method method, const JoinKeys& keys, Path* outer, Path* inner,
                     bool starts_with_outer) const {
    constexpr Nanoseconds kKeeping = 6;
    constexpr Nanoseconds kSorting = 65;
    BatchPath& path = start_path(method, keys, outer);
    path.add_input(inner);
    path.spec.starts_with_outer = starts_with_outer;
    path.path().startup_cost += cost_as_input(inner) - inner->startup_cost;

    const bool sorts = method == Method::kSortMerge;
    const double bytes_of_row =
        static_cast<double>(RowTable::bytes_for(1, bms_num_members(inner_->relids))) +
        (batches_of(inner) != nullptr ? 0 : 2 * sizeof(Word) + 2 * inner->pathtarget->width);
    const double limit = static_cast<double>(get_hash_memory_limit()) / (sorts ? 2 : 1);
    const double bytes = inner->rows * bytes_of_row;
    const Nanoseconds access = work::access(std::min(bytes, limit) / 2);
    const Nanoseconds per_row = hashing_work(keys) + (bytes > limit ? work::kSpilling : 0);

    const double matches = rel_->rows / std::max(outer_->rows, 1.0);
    const double pairs = stops_at_first_ ? std::min(matches, 1.0) : matches;
    // The inner rows' columns are fetched in random order, but a sort merge revisits the same rows
    // while they are cached.
    const double fetches =
        sorts ? std::min(1.0, inner->rows / std::max(outer->rows * pairs, 1.0)) : 1;
    const Nanoseconds fetch =
        work::kColumn * 2 + fetches * work::access(inner->rows * work::kBytesPerRow);
    if (sorts) {
      const Nanoseconds scattered = work::access(outer_->rows * work::kBytesPerRow);
      finish_path(path, inner->rows * (per_row + kKeeping + kSorting),
                  per_row + kKeeping + kSorting + scattered, pairs, fetch);
    } else {
      // All but the first of a key's rows are found along a chain.
      const Nanoseconds chain =
          pairs > 1 ? work::chase(std::min(bytes, limit) / 2) * (pairs - 1) / pairs : 0;
      finish_path(path, inner->rows * (per_row + kKeeping + access), per_row + 2 * access, pairs,
                  fetch + chain);
    }
  }

  PlannerInfo* root_;
  RelOptInfo* rel_;
  RelOptInfo* outer_;
  RelOptInfo* inner_;
  JoinType type_;
  bool stops_at_first_;
  // The conditions that decide what a match is, and those that an outer join's result must pass.
  List* match_conditions_ = NIL;
  List* result_conditions_ = NIL;
};

bool has_batches(const RelOptInfo& rel) {
  return cheapest_input(rel.pathlist, InputKind::kBatches) != nullptr;
}

}  // namespace

void add_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                    JoinType type, JoinPathExtraData* details) {
  constexpr JoinType kTypes[] = {JOIN_INNER, JOIN_LEFT, JOIN_RIGHT, JOIN_SEMI, JOIN_ANTI};
  if (std::ranges::count(kTypes, type) == 0 || !bms_is_empty(rel->lateral_relids) ||
      details->restrictlist == NIL) {
    return;
  }
  const std::optional<List*> columns =
      inner->indexlist != NIL && type != JOIN_RIGHT ? readable_columns(root, inner) : std::nullopt;
  if (!columns && !has_batches(*outer) && !has_batches(*inner)) return;
  for (const RestrictInfo* condition : Members<RestrictInfo*>(details->restrictlist)) {
    if (condition->pseudoconstant) return;
  }
  if (!gives_only_columns(*rel->reltarget) || !gives_only_columns(*outer->reltarget) ||
      !gives_only_columns(*inner->reltarget) ||
      contain_volatile_functions(as_node(details->restrictlist)) || !can_read_ahead(root, *outer) ||
      (consumption_of(*root) == Consumption::kMayStop && later_rows_can_fail(root, *rel))) {
    return;
  }

  JoinPlanner planner(root, rel, outer, inner, type, *details);
  if (columns) planner.add_index_paths(*columns);
  planner.add_code_paths();
}

}  // namespace mmrel
