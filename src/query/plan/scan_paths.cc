// Paths for mmrel's Scan and Index Scan nodes.
#include "mmrel/query/plan/scan_paths.h"

#include <cassert>

#include "mmrel/access/index/costs.h"
#include "mmrel/access/table/method.h"
#include "mmrel/query/plan/inputs.h"
#include "mmrel/query/plan/join_keys.h"
#include "mmrel/query/rows/source.h"

extern "C" {
#include "catalog/pg_statistic.h"
#include "optimizer/clauses.h"
#include "parser/parsetree.h"
}

namespace mmrel {
namespace {

const char* why_unreadable(PlannerInfo* root, const RelOptInfo& rel, const RangeTblEntry& entry) {
  if (entry.tablesample != nullptr) return "it has TABLESAMPLE";
  if (!bms_is_empty(rel.lateral_relids)) return "it has a lateral reference";
  if (has_side_effects(root, rel.baserestrictinfo)) return "a condition is volatile";
  for (const RestrictInfo* condition : Members<RestrictInfo*>(rel.baserestrictinfo)) {
    if (IsA(condition->clause, CurrentOfExpr)) return "it has WHERE CURRENT OF";
  }
  return nullptr;
}

// The conditions are RestrictInfos.
BatchPath& table_path(PlannerInfo* root, Method method, RelOptInfo* rel, List* columns,
                      const List* conditions, int workers = 0) {
  BatchPath& path = BatchPath::create(root, method, rel, workers);
  path.table = rel->relid;
  path.columns = columns;
  path.conditions = in_execution_order(root, conditions);
  path.pointers = bms_make_singleton(static_cast<int>(rel->relid));
  path.path().startup_cost = path.path().total_cost = rel->baserestrictcost.startup;
  return path;
}

// The work for each entry that an index scan reads.
Nanoseconds entry_work(PlannerInfo* root, const IndexOptInfo& index, const List* conditions) {
  constexpr Nanoseconds kEntry = 5;
  const Nanoseconds scattered =
      2 * work::access(index.rel->tuples * work::kBytesPerRow) + miss_work(root, *index.rel);
  return kEntry + (1 - clustering_of(root, index)) * scattered + filter_work(conditions);
}

// Nothing for a comparison of rows.
std::optional<IndexScanSpec> spec_of_index_path(const IndexPath& stock) {
  IndexScanSpec spec = {stock.indexinfo->indexoid, ScanDirectionIsBackward(stock.indexscandir)
                                                       ? BackwardScanDirection
                                                       : ForwardScanDirection};
  for (const IndexClause* clause : Members<IndexClause*>(stock.indexclauses)) {
    for (const RestrictInfo* condition : Members<RestrictInfo*>(clause->indexquals)) {
      if (IsA(condition->clause, RowCompareExpr)) return std::nullopt;
      spec.conditions = lappend(spec.conditions, condition->clause);
      spec.index_columns = lappend_int(spec.index_columns, clause->indexcol + 1);
    }
  }
  return spec;
}

// `stock` is an index scan, or a bitmap scan of one index.
void add_index_scan_path(PlannerInfo* root, RelOptInfo* rel, const Path& stock,
                         const IndexPath& scan) {
  const IndexOptInfo& index = *scan.indexinfo;
  const Nanoseconds start =
      stock.param_info != nullptr || root->parent_root != nullptr ? work::kRestart : work::kStart;
  if (structure_of(index) == IndexStructure::kOther || stock.total_cost < cost_of(start)) return;
  // A cursor may go back, which this node cannot do in a hash index.
  if (index.sortopfamily == nullptr && root->tuple_fraction > 0) return;
  // A partition-wise join would have to rewrite the parameters for the other side's partition.
  if (stock.param_info != nullptr && IS_OTHER_REL(rel) && enable_partitionwise_join) return;
  std::optional<IndexScanSpec> spec = spec_of_index_path(scan);
  List* of_join = stock.param_info != nullptr ? stock.param_info->ppi_clauses : NIL;
  const std::optional<List*> columns = spec ? readable_columns(root, rel, of_join) : std::nullopt;
  if (!columns || has_side_effects(root, of_join) || contain_subplans(as_node(spec->conditions)))
    return;

  List* others = NIL;
  for (RestrictInfo* condition :
       Members<RestrictInfo*>(list_concat_copy(index.indrestrictinfo, of_join))) {
    if (!is_redundant_with_indexclauses(condition, scan.indexclauses))
      others = lappend(others, condition);
  }
  BatchPath& path = table_path(root, Method::kIndexScan, rel, *columns, others);
  spec->is_only_table = bms_equal(root->all_baserels, rel->relids);
  spec->is_correlated = path.is_repeated;
  if (root->limit_tuples > 0 && spec->is_only_table)
    spec->limit = static_cast<int>(std::min<double>(root->limit_tuples, kBatchSize));
  path.spec = StoredSpec(*spec);
  if (others == NIL) path.index_scan = make_in<IndexScanSpec>(CurrentMemoryContext, *spec);
  path.base.flags |= index.sortopfamily != nullptr ? CUSTOMPATH_SUPPORT_BACKWARD_SCAN : 0;
  path.is_repeated |= stock.param_info != nullptr;
  path.path().param_info = stock.param_info;
  path.path().pathkeys = stock.pathkeys;
  path.path().parallel_safe = stock.parallel_safe;
  path.path().rows = stock.rows;
  path.path().total_cost = path.path().startup_cost += scan.path.startup_cost;
  constexpr Nanoseconds kSearch = 150;
  double searches = 1;
  for (Node* condition : Members<Node*>(spec->conditions)) {
    if (const auto* list = node_if<ScalarArrayOpExpr>(condition, T_ScalarArrayOpExpr))
      searches *= count_elements(root, static_cast<Node*>(lsecond(list->args)));
  }
  path.add_work(0, searches * kSearch +
                       scan.indexselectivity * rel->tuples * entry_work(root, index, others));
  path.offer();
}

// The Index Scan that can stand in for a Limit node, if any. It computes nothing for the rows that
// it skips, so that must make no difference.
const BatchPath* scan_under(const LimitPath& limit) {
  const auto* projection = node_if<ProjectionPath>(limit.subpath, T_ProjectionPath);
  const BatchPath* scan =
      BatchPath::of(projection != nullptr ? projection->subpath : limit.subpath);
  if (scan == nullptr || scan->index_scan == nullptr || limit.limitOption != LIMIT_OPTION_COUNT)
    return nullptr;
  List* targets = limit.path.pathtarget->exprs;
  List* all = list_make3(targets, limit.limitCount, limit.limitOffset);
  return contain_volatile_functions(as_node(all)) || contain_subplans(as_node(all)) ||
                 can_fail(targets)
             ? nullptr
             : scan;
}

}  // namespace

std::optional<List*> readable_columns(PlannerInfo* root, RelOptInfo* rel, const List* others) {
  if (!IS_SIMPLE_REL(rel) || IS_DUMMY_REL(rel)) return std::nullopt;
  const RangeTblEntry& entry = *planner_rt_fetch(rel->relid, root);
  if (entry.rtekind != RTE_RELATION || entry.inh || !is_mmrel(entry.relid)) return std::nullopt;

  const char* refusal = why_unreadable(root, *rel, entry);
  List* uses =
      list_concat(extract_actual_clauses(list_concat_copy(rel->baserestrictinfo, others), false),
                  rel->reltarget->exprs);
  List* columns = NIL;
  Bitmapset* seen = nullptr;
  for (Var* column : Members<Var*>(pull_var_clause(as_node(uses), PVC_RECURSE_PLACEHOLDERS))) {
    const int number = column->varattno - FirstLowInvalidHeapAttributeNumber;
    if (static_cast<Index>(column->varno) != rel->relid || bms_is_member(number, seen)) continue;
    if (!TableSource::has_column(column->varattno))
      refusal = "it reads a whole row, or a system column other than ctid and tableoid";
    columns = lappend(columns, column);
    seen = bms_add_member(seen, number);
  }
  if (list_length(columns) > kMostColumns) refusal = "it reads more than 128 columns";
  if (refusal == nullptr) return columns;
  note_refusal(Operation::kScan, refusal, entry.relid);
  return std::nullopt;
}

void add_scan_paths(PlannerInfo* root, RelOptInfo* rel) {
  if (!is_enabled(Method::kScan) || rel->pathlist == NIL) return;
  // Save planning time if an existing path, such as a lookup by key, is cheaper than any scan could
  // be.
  const Path* cheapest = static_cast<Path*>(linitial(rel->pathlist));
  if (cheapest->param_info == nullptr && disabled_nodes(*cheapest) == 0 &&
      cheapest->total_cost < cost_of(work::kRestart + rel->tuples * work::kListing)) {
    return;
  }
  // Under SERIALIZABLE, a Tid Scan locks only its rows.
  if (IsA(cheapest, TidPath) && cheapest->param_info == nullptr) return;
  const std::optional<List*> columns = readable_columns(root, rel);
  if (!columns) return;

  const Nanoseconds per_row = work::kListing + filter_work(rel->baserestrictinfo);
  const auto add_path_for = [&](int workers) {
    BatchPath& path =
        table_path(root, Method::kScan, rel, *columns, rel->baserestrictinfo, workers);
    path.base.flags |= workers == 0 ? CUSTOMPATH_SUPPORT_BACKWARD_SCAN : 0;
    path.path().parallel_aware = workers > 0;
    // A partial path is charged only for one process's share of the table.
    path.add_work(0, rel->tuples * share_of_process(workers) * per_row);
    path.offer();
  };
  add_path_for(0);
  const int workers =
      rel->consider_parallel
          ? compute_parallel_worker(rel, rel->pages, -1, max_parallel_workers_per_gather)
          : 0;
  if (workers > 0) add_path_for(workers);
}

void add_index_scan_paths(PlannerInfo* root, RelOptInfo* rel) {
  if (!is_enabled(Method::kIndexScan)) return;
  // Copies, because adding a path may free others.
  List* scans = NIL;
  for (Path* path : Members<Path*>(rel->pathlist)) {
    const auto* bitmap = node_if<BitmapHeapPath>(path, T_BitmapHeapPath);
    if (const auto* scan =
            node_if<IndexPath>(bitmap != nullptr ? bitmap->bitmapqual : path, T_IndexPath))
      scans = lappend(
          scans, make_in<std::pair<Path, const IndexPath*>>(CurrentMemoryContext, *path, scan));
  }
  for (const auto* scan : Members<std::pair<Path, const IndexPath*>*>(scans))
    add_index_scan_path(root, rel, scan->first, *scan->second);
}

// A condition without columns is tested by a Result node, which has to stay below the Limit.
void push_limits_into_scans(PlannerInfo* root, RelOptInfo* rel) {
  if (root->hasPseudoConstantQuals) return;
  for (int at = 0; at < list_length(rel->pathlist); at++) {
    const auto* limit = node_if<LimitPath>(list_nth(rel->pathlist, at), T_LimitPath);
    const BatchPath* scan = limit != nullptr ? scan_under(*limit) : nullptr;
    if (scan == nullptr) continue;
    IndexScanSpec spec = *scan->index_scan;
    if (limit->limitCount != nullptr) spec.count = lappend(NIL, limit->limitCount);
    if (limit->limitOffset != nullptr) spec.offset = lappend(NIL, limit->limitOffset);

    BatchPath& limited = *make_in<BatchPath>(CurrentMemoryContext, *scan);
    Path& path = limited.path();
    limited.spec = StoredSpec(spec);
    limited.forming_cost *= limit->path.rows / path.rows;
    path.pathtarget = limit->path.pathtarget;
    path.parallel_safe = limit->path.parallel_safe;
    path.rows = limit->path.rows;
    path.startup_cost = limit->path.startup_cost;
    path.total_cost = limit->path.total_cost;
    list_nth_cell(rel->pathlist, at)->ptr_value = &path;
  }
}

// An Append that takes parameters needs a path with the same ones for each child, which the planner
// can derive only from a stock path.
void keep_stock_scan(PlannerInfo* root, RelOptInfo* rel) {
  if (!IS_OTHER_REL(rel) || (rel->joininfo == NIL && !rel->has_eclass_joins)) return;
  bool has_batches = false;
  for (Path* path : Members<Path*>(rel->pathlist)) {
    if (path->pathtype == T_SeqScan) return;
    has_batches |= BatchPath::of(path) != nullptr;
  }
  if (has_batches)
    rel->pathlist = lappend(rel->pathlist, create_seqscan_path(root, rel, nullptr, 0));
}

BatchPath& tree_scan_path(PlannerInfo* root, RelOptInfo* rel, List* columns, IndexOptInfo& index) {
  assert(index.rel == rel);
  BatchPath& path = table_path(root, Method::kIndexScan, rel, columns, rel->baserestrictinfo);
  path.spec = StoredSpec(IndexScanSpec{index.indexoid});
  path.add_work(0, index.tuples * entry_work(root, index, rel->baserestrictinfo));
  return path;
}

}  // namespace mmrel
