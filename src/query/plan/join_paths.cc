// Paths for mmrel's joins, with the cost of each method.
#include <cassert>
#include <cmath>

#include "mmrel/access/index/costs.h"
#include "mmrel/index/linear_hash_node.h"
#include "mmrel/kernel/row_table.h"
#include "mmrel/query/kernels/text_order.h"
#include "mmrel/query/plan/inputs.h"
#include "mmrel/query/plan/join_keys.h"
#include "mmrel/query/plan/scan_paths.h"

namespace mmrel {
namespace {

// The work of putting one pair of rows together.
constexpr Nanoseconds kPair = 2;

// The work of hashing one row's keys. By-value types cost next to nothing.
Nanoseconds hashing_work(const JoinKeys& keys) {
  Nanoseconds work = 0;
  for (const OpExpr* key : Members<OpExpr*>(keys.comparisons)) {
    work += get_typbyval(exprType(static_cast<Node*>(linitial(key->args)))) ? 2 : 8;
  }
  return work;
}

// The work of normalizing a key, or of comparing two, in a tree of collated strings.
Nanoseconds collating_work(const IndexOptInfo& index) {
  constexpr Nanoseconds kCollating = 60;
  const Oid collation = index.indexcollations[0];
  return OidIsValid(collation) && !TextOrder(collation).is_by_bytes() ? kCollating : 0;
}

// Whether the relation has a path that costs no more than this, which saves planning another.
bool has_path_within(const RelOptInfo& rel, Cost cost) {
  for (const Path* path : Members<Path*>(rel.pathlist)) {
    if (path->total_cost > cost) return false;
    if (path->param_info == nullptr && disabled_nodes(*path) == 0) return true;
  }
  return false;
}

// One side of a join. A semi join that has become an inner join has only the path that makes it
// distinct.
struct JoinInput {
  Path* cheapest(InputWanted wanted = {}) const {
    return cheapest_input(distinct != nullptr ? lappend(NIL, distinct) : rel->pathlist, wanted);
  }

  RelOptInfo* rel;
  Path* distinct = nullptr;
};

class JoinPlanner {
 public:
  JoinPlanner(PlannerInfo* root, RelOptInfo* rel, JoinInput outer, JoinInput inner, JoinKind kind,
              const JoinPathExtraData& details)
      : root_(root),
        rel_(rel),
        outer_side_(outer),
        inner_side_(inner),
        outer_(outer.rel),
        inner_(inner.rel),
        kind_(kind),
        details_(details),
        stops_at_first_(kind == JoinKind::kSemi || kind == JoinKind::kAnti ||
                        (details.inner_unique && !tracks_inner(kind))) {
    const bool is_outer_join = keeps_unmatched_outer(kind) || keeps_unmatched_inner(kind);
    for (RestrictInfo* condition : Members<RestrictInfo*>(details.restrictlist)) {
      const bool filters_result = is_outer_join && RINFO_IS_PUSHED_DOWN(condition, rel->relids);
      List*& list = filters_result ? result_conditions_ : match_conditions_;
      list = lappend(list, condition);
    }
  }

  void add_index_paths(List* columns) {
    assert(!tracks_inner(kind_));
    if (Path* outer = outer_side_.cheapest(); outer != nullptr && !rel_->consider_startup &&
                                              outer_->partial_pathlist == NIL &&
                                              has_path_within(*rel_, cost_as_input(outer)))
      return;
    for (const RestrictInfo* condition : Members<RestrictInfo*>(inner_->baserestrictinfo)) {
      if (condition->pseudoconstant) return;
    }
    // The join would work out the table's placeholders for the rows that it fills with nulls too.
    for (const Expr* column : Members<Expr*>(inner_->reltarget->exprs)) {
      if (IsA(column, PlaceHolderVar) && keeps_unmatched_outer(kind_)) return;
    }
    for (IndexOptInfo* index : Members<IndexOptInfo*>(inner_->indexlist)) {
      if (structure_of(*index) == IndexStructure::kOther) continue;
      const JoinKeys keys = index_keys(match_conditions_, *outer_, *index);
      if (keys.conditions != NIL)
        add_paths_through({*index, keys, columns, candidates_of(keys, *index)});
    }
  }

  // The joins that keep their inner rows: the hash join and the sort merge, or without keys the
  // nested loop.
  void add_paths_without_index() {
    Path* outer = outer_side_.cheapest();
    Path* inner = inner_side_.cheapest();
    if (outer == nullptr || inner == nullptr) return;
    if (!rel_->consider_startup && outer_->partial_pathlist == NIL &&
        has_path_within(*rel_, cost_as_input(outer) + cost_as_input(inner)))
      return;
    const JoinKeys keys = hash_keys(match_conditions_, *outer_, *inner_);
    const bool inner_can_fail = any_row_can_fail(root_, *inner_);
    // These two kinds test an inner row's later pairs too, and a nested loop reads its inner side
    // ahead.
    if ((kind_ >= JoinKind::kRightSemi &&
         can_fail(list_difference_ptr(match_conditions_, keys.conditions))) ||
        (keys.conditions == NIL && (tracks_inner(kind_) || (stops_at_first_ && inner_can_fail) ||
                                    !can_read_ahead(root_, *inner_)))) {
      return;
    }
    // In a parallel join, each process reads the whole inner side.
    const std::pair<Path*, Path*> sides[] = {
        {outer, inner}, {partial_outer(0), inner_side_.cheapest({.must_be_parallel_safe = true})}};
    for (const auto& [first, second] : sides) {
      if (first == nullptr || second == nullptr) continue;
      if (keys.conditions == NIL && is_enabled(Method::kNestedLoop)) add_loop_path(first, second);
      for (const Method method : {Method::kHashJoin, Method::kSortMerge}) {
        if (keys.conditions != NIL && is_enabled(method))
          add_code_path(method, keys, first, second,
                        inner_can_fail && !keeps_unmatched_inner(kind_));
      }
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

  // A path that is being made, with its description and the work of its conditions for a pair.
  struct Draft {
    BatchPath& path;
    JoinSpec spec;
    Nanoseconds per_pair;
  };

  // No single process would know which inner rows have no match.
  Path* partial_outer(Index pointers) const {
    return rel_->consider_parallel && !tracks_inner(kind_) && outer_side_.distinct == nullptr
               ? cheapest_input(outer_->partial_pathlist, {.pointers = pointers})
               : nullptr;
  }

  // `of_table` are the conditions of an inner table that the join reads itself.
  Draft start_path(Method method, const JoinKeys& keys, Path* outer,
                   const List* of_table = NIL) const {
    const bool is_partial = list_member_ptr(outer_->partial_pathlist, outer);
    BatchPath& path =
        BatchPath::create(root_, method, rel_, is_partial ? outer->parallel_workers : 0);
    path.add_input(outer);
    const List* others = list_difference_ptr(match_conditions_, keys.conditions);
    const bool is_plain = kind_ == JoinKind::kInner && !stops_at_first_;
    path.conditions = in_execution_order(root_, is_plain ? others : result_conditions_);
    return {
        path,
        {.kind = kind_,
         .keys = keys.comparisons,
         .join_filter = list_concat(in_execution_order(root_, of_table),
                                    in_execution_order(root_, is_plain ? NIL : others)),
         .stops_at_first = stops_at_first_},
        kPair + filter_work(list_concat(list_concat_copy(of_table, others), result_conditions_))};
  }

  // Adds the work that depends on the outer rows, and offers the path.
  static void finish_path(Draft& draft, Nanoseconds before, Nanoseconds per_outer,
                          double pairs_per_outer, Nanoseconds per_pair) {
    const Path& outer = *static_cast<Path*>(linitial(draft.path.base.custom_paths));
    const Nanoseconds all =
        outer.rows * (per_outer + pairs_per_outer * (per_pair + draft.per_pair));
    // A join that gives only inner rows has none until it has read all outer ones.
    const bool gives_last = draft.spec.kind >= JoinKind::kRightSemi;
    if (gives_last) draft.path.start_after_input();
    draft.path.spec = StoredSpec(draft.spec);
    // The planner's estimate of a full join may be far more than the pairs that it charges for.
    const double rows = draft.path.path().rows;
    if (draft.spec.kind == JoinKind::kFull)
      draft.path.path().rows = std::min(rows, outer.rows * (pairs_per_outer + 2));
    draft.path.add_work(before + (gives_last ? all : 0), gives_last ? 0 : all);
    draft.path.path().rows = rows;
    draft.path.offer();
  }

  double outer_rows() const {
    return std::max(outer_side_.distinct != nullptr ? outer_side_.distinct->rows : outer_->rows,
                    1.0);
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
    Draft draft = start_path(method, choice.keys, outer,
                             list_difference_ptr(inner_->baserestrictinfo, choice.keys.conditions));
    draft.path.table = inner_->relid;
    draft.path.columns = choice.columns;
    draft.path.pointers = bms_add_member(draft.path.pointers, static_cast<int>(inner_->relid));
    draft.spec.index = choice.index.indexoid;
    draft.spec.index_columns = choice.keys.index_columns;
    draft.spec.families = choice.keys.families;
    draft.spec.constraint = constraint;

    // Where the first match is enough, rows are tried until one passes all other conditions.
    // Otherwise the join's own estimate knows of keys that are common on both sides.
    const auto tries = [&] {
      const Selectivity share = clauselist_selectivity(
          root_, list_difference_ptr(match_conditions_, choice.keys.conditions),
          static_cast<int>(inner_->relid), JOIN_INNER, nullptr);
      return inner_->tuples / std::max(inner_->rows * share, 1.0);
    };
    const double pairs = stops_at_first_ ? std::min(choice.candidates, tries())
                                         : std::max(choice.candidates, rel_->rows / outer_rows());
    constexpr Nanoseconds kVisibility = 4;
    // An mmhash returns the entries of a key with many duplicates only through an index scan, one
    // by one.
    constexpr Nanoseconds kFromCrowd = 45;
    const bool has_crowds = method == Method::kHashIndexJoin && pairs > kMaxEqualCodes;
    // A tree merge goes through the index in order, and the rows of one key may be neighbours.
    const Nanoseconds miss = miss_work(root_, *inner_);
    const double scattered = miss > 0 ? 1 - clustering_of(root_, choice.index) : 0;
    if (method != Method::kTreeMerge) per_search += miss * (1 - scattered);
    finish_path(draft, 0, per_search, std::max(pairs, 1.0),
                kVisibility + miss * scattered +
                    2 * work::access(inner_->tuples * work::kBytesPerRow) +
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
      const Nanoseconds search = is_hash
                                     ? kBucket + 2 * access + 2 * keys
                                     : kDescent + kLinesOfNode * access + 4 * keys +
                                           (has_bounds ? kRange : 0) + collating_work(choice.index);
      add_index_path(method, choice, outer_side_.cheapest(), search);
      add_index_path(method, choice, partial_outer(0), search);
    }
    if (!is_hash && !has_bounds && is_enabled(Method::kTreeMerge)) add_tree_merge(choice, keys);

    const std::optional<ForeignKey> link = is_enabled(Method::kLinkJoin)
                                               ? foreign_key_of(root_, choice.keys, choice.index)
                                               : std::nullopt;
    if (!link) return;
    // A child that is partly evicted has no links, and searches the index.
    const bool has_links = miss_work(root_, *root_->simple_rel_array[link->child]) == 0;
    const Nanoseconds search =
        has_links ? kLink + keys : kDescent + kLinesOfNode * access + 5 * keys;
    for (Path* outer :
         {outer_side_.cheapest({.pointers = link->child}), partial_outer(link->child)}) {
      add_index_path(Method::kLinkJoin, choice, outer, search, link->constraint);
    }
  }

  // A tree merge needs the outer side to be a table with a T Tree in the same order as the inner
  // index.
  void add_tree_merge(const IndexChoice& choice, Nanoseconds key_work) const {
    assert(structure_of(choice.index) == IndexStructure::kTree);
    assert(choice.keys.equalities == list_length(choice.keys.conditions));
    constexpr Nanoseconds kStep = 30;
    constexpr double kComparisonsOfStep = 8;
    if (!IS_SIMPLE_REL(outer_) || outer_side_.distinct != nullptr) return;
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
      add_index_path(
          Method::kTreeMerge, choice, outer,
          kStep + 2 * key_work + skipped + kComparisonsOfStep * collating_work(choice.index));
      return;
    }
  }

  // Adds the inner side, and returns the bytes that the join keeps of each of its rows. Rows that
  // are read many times are copied, if they are narrow and fit in memory.
  static double add_inner(Draft& draft, Path* inner, double reads) {
    constexpr int kWidestCopy = 128;
    const int columns = list_length(inner->pathtarget->exprs);
    const double of_values =
        static_cast<double>(RowTable::bytes_for(1, columns + 1)) + inner->pathtarget->width;
    const BatchPath* own = BatchPath::of(inner);
    draft.spec.copies_inner =
        reads > 2 * inner->rows && inner->pathtarget->width <= kWidestCopy &&
        inner->rows * of_values < static_cast<double>(get_hash_memory_limit()) / 2;
    Relids of_outer = bms_copy(draft.path.pointers);
    draft.path.add_input(inner);
    if (draft.spec.copies_inner) draft.path.pointers = of_outer;
    return draft.spec.copies_inner || own == nullptr || bms_is_empty(own->pointers)
               ? of_values
               : static_cast<double>(RowTable::bytes_for(1, bms_num_members(own->pointers)));
  }

  void add_code_path(Method method, const JoinKeys& keys, Path* outer, Path* inner,
                     bool starts_with_outer) const {
    constexpr Nanoseconds kKeeping = 8;
    constexpr Nanoseconds kSorting = 65;
    const double matches =
        kind_ >= JoinKind::kRightSemi
            ? std::min(1.0, clauselist_selectivity(root_, keys.conditions, 0, JOIN_INNER,
                                                   &as_inner_join()) *
                                inner->rows)
            : rel_->rows / outer_rows();
    const double pairs =
        stops_at_first_ || details_.inner_unique ? std::min(matches, 1.0) : matches;
    Draft draft = start_path(method, keys, outer);
    draft.spec.starts_with_outer = starts_with_outer;
    const double bytes = inner->rows * add_inner(draft, inner, outer->rows * pairs);
    draft.path.path().startup_cost += std::max(cost_as_input(inner) - inner->startup_cost, 0.0);

    const bool sorts = method == Method::kSortMerge;
    const double limit = static_cast<double>(get_hash_memory_limit()) / (sorts ? 2 : 1);
    const Nanoseconds access = work::access(std::min(bytes, limit) / 2);
    const Nanoseconds per_row = hashing_work(keys) + (bytes > limit ? work::kSpilling : 0);
    const int columns = list_length(inner->pathtarget->exprs);
    const Nanoseconds per_inner =
        per_row + kKeeping + (draft.spec.copies_inner ? 3 * work::kColumn * columns : 0);

    // The inner rows' columns are fetched in random order, but a sort merge revisits the same rows
    // while they are cached.
    const double fetches =
        sorts ? std::min(1.0, inner->rows / std::max(outer->rows * pairs, 1.0)) : 1;
    const Nanoseconds fetch =
        work::kColumn * columns +
        (draft.spec.copies_inner ? 0
                                 : 2 * fetches * work::access(inner->rows * work::kBytesPerRow));
    if (sorts) {
      const Nanoseconds scattered = work::access(outer_->rows * work::kBytesPerRow);
      return finish_path(draft, inner->rows * (per_inner + kSorting),
                         per_row + kKeeping + kSorting + scattered, pairs, fetch);
    }
    // All but the first of a key's rows are found along a chain. Most outer rows without a match
    // are stopped by the filter of keys.
    const Nanoseconds chain =
        pairs > 1 ? work::chase(std::min(bytes, limit) / 2) * (pairs - 1) / pairs : 0;
    const double probes = keeps_unmatched_outer(kind_) || bytes > limit ? 1 : std::min(pairs, 1.0);
    finish_path(draft, inner->rows * (per_inner + access), per_row + probes * (2 + 2 * access),
                pairs, fetch + chain);
  }

  // The planner's estimates need to be told of the join.
  SpecialJoinInfo& as_inner_join() const {
    SpecialJoinInfo* join = makeNode(SpecialJoinInfo);
    join->min_lefthand = join->syn_lefthand = outer_->relids;
    join->min_righthand = join->syn_righthand = inner_->relids;
    join->jointype = JOIN_INNER;
    return *join;
  }

  // As in the stock planner, an outer row that has several matches is taken to find its first
  // early.
  void add_loop_path(Path* outer, Path* inner) const {
    const double matching = details_.semifactors.outer_match_frac;
    const double share =
        stops_at_first_
            ? 1 - matching + matching * std::min(2 / (details_.semifactors.match_count + 1), 1.0)
            : 1;
    Draft draft = start_path(Method::kNestedLoop, {}, outer);
    const double bytes =
        inner->rows * add_inner(draft, inner, outer->rows * inner->rows * share) / 2;
    const Nanoseconds keeping = work::kPacking + (bytes > 1024.0 * work_mem ? work::kSpilling : 0);
    finish_path(draft, 0, inner->rows * keeping / std::min<double>(outer->rows, kBatchSize),
                inner->rows * share, 0);
  }

  PlannerInfo* root_;
  RelOptInfo* rel_;
  JoinInput outer_side_;
  JoinInput inner_side_;
  RelOptInfo* outer_;
  RelOptInfo* inner_;
  JoinKind kind_;
  const JoinPathExtraData& details_;
  bool stops_at_first_;
  // The conditions that decide what a match is, and those that an outer join's result must pass.
  List* match_conditions_ = NIL;
  List* result_conditions_ = NIL;
};

// The planner's own right semi and anti joins, which only some versions have, are left out. mmrel
// makes those from the semi and anti joins.
std::optional<JoinKind> kind_of_join(JoinType type) {
  constexpr std::pair<JoinType, JoinKind> kKinds[] = {
      {JOIN_INNER, JoinKind::kInner},        {JOIN_UNIQUE_OUTER, JoinKind::kInner},
      {JOIN_UNIQUE_INNER, JoinKind::kInner}, {JOIN_LEFT, JoinKind::kLeft},
      {JOIN_RIGHT, JoinKind::kRight},        {JOIN_FULL, JoinKind::kFull},
      {JOIN_SEMI, JoinKind::kSemi},          {JOIN_ANTI, JoinKind::kAnti}};
  const auto* found = std::ranges::find(kKinds, type, &std::pair<JoinType, JoinKind>::first);
  return found != std::end(kKinds) ? std::optional(found->second) : std::nullopt;
}

bool has_batches(PlannerInfo* root, const RelOptInfo& rel) {
  for (Path* path : Members<Path*>(rel.pathlist)) {
    if (path->param_info == nullptr && gives_batches(path)) return true;
  }
  return is_cte_over_mmrel(root, rel);
}

// A MERGE into a view reads the view's columns as if its outer join could not make them null.
bool merge_reads_unmarked_columns(const PlannerInfo& root, const RelOptInfo& rel) {
  if (root.parse->commandType != CMD_MERGE || !bms_is_subset(root.all_baserels, rel.relids))
    return false;
  List* columns = NIL;
  for (Var* column :
       Members<Var*>(pull_var_clause(as_node(root.processed_tlist), PVC_RECURSE_PLACEHOLDERS))) {
    if (column->varattno > 0) columns = lappend(columns, column);
  }
  return !equal(columns, with_columns_of(columns, rel.reltarget->exprs));
}

const char* why_not_join(PlannerInfo* root, const RelOptInfo& rel, const RelOptInfo& outer,
                         const RelOptInfo& inner, const List* conditions) {
  if (!bms_is_empty(rel.lateral_relids) || !bms_is_empty(outer.lateral_relids) ||
      !bms_is_empty(inner.lateral_relids))
    return "it has a lateral reference";
  for (const RestrictInfo* condition : Members<RestrictInfo*>(conditions)) {
    if (condition->pseudoconstant) return "a condition reads neither of its sides";
  }
  for (const RelOptInfo* each : {&rel, &outer, &inner}) {
    for (const Expr* column : Members<Expr*>(each->reltarget->exprs)) {
      if (!IsA(column, Var) && !IsA(column, PlaceHolderVar))
        return "it converts a partition's whole row";
    }
    if (const char* refusal = why_not_scan_tuple(*each->reltarget)) return refusal;
  }
  if (!uses_columns_alike(rel.reltarget->exprs,
                          list_concat_copy(outer.reltarget->exprs, inner.reltarget->exprs)) ||
      merge_reads_unmarked_columns(*root, rel))
    return "it needs a column as it is both before and after an outer join";
  if (has_side_effects(root, const_cast<List*>(conditions)) ||
      has_side_effects(root, rel.reltarget->exprs))
    return "a condition or a result is volatile";
  if (!can_read_ahead(root, outer)) return "reading its outer side ahead would have side effects";
  if (may_stop_early(*root, InputOrder::kNone) &&
      (later_rows_can_fail(root, rel) || has_subquery(root, outer)))
    return "a row that is read ahead could raise an error";
  return nullptr;
}

}  // namespace

void add_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                    JoinType type, JoinPathExtraData* details) {
  const std::optional<JoinKind> kind = kind_of_join(type);
  // A join of a few rows, which runs once, would gain less than its planning takes.
  if (!kind || (root->parent_root == nullptr && has_path_within(*rel, cost_of(4 * work::kStart))))
    return;
  const bool can_search =
      inner->indexlist != NIL && !tracks_inner(*kind) && type != JOIN_UNIQUE_INNER;
  const std::optional<List*> columns = can_search ? readable_columns(root, inner) : std::nullopt;
  const bool any_batches = has_batches(root, *outer) || has_batches(root, *inner);
  if (!columns && !any_batches) return;
  if (const char* refusal = why_not_join(root, *rel, *outer, *inner, details->restrictlist))
    return note_refusal(Operation::kJoin, refusal);

  const auto side = [&](RelOptInfo* of, JoinType distinct_type) {
    UniquePath* distinct =
        type == distinct_type
            ? create_unique_path(root, of, of->cheapest_total_path, details->sjinfo)
            : nullptr;
    return JoinInput{of, distinct != nullptr ? &distinct->path : nullptr};
  };
  JoinPlanner planner(root, rel, side(outer, JOIN_UNIQUE_OUTER), side(inner, JOIN_UNIQUE_INNER),
                      *kind, *details);
  if (columns) planner.add_index_paths(*columns);
  if (!any_batches) return;
  planner.add_paths_without_index();
  // A later join may use a semi join's inner key in place of the outer one that equals it.
  const bool needs_match =
      type == JOIN_SEMI &&
      bms_overlap(pull_varnos(root, as_node(rel->reltarget->exprs)), inner->relids);
  if ((type == JOIN_SEMI || type == JOIN_ANTI) && !needs_match && can_read_ahead(root, *inner)) {
    JoinPlanner(root, rel, {inner}, {outer},
                type == JOIN_SEMI ? JoinKind::kRightSemi : JoinKind::kRightAnti, *details)
        .add_paths_without_index();
  }
}

}  // namespace mmrel
