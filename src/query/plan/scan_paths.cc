// Paths for mmrel's Scan and Tree Scan nodes.
#include <cassert>

#include "mmrel/access/table/method.h"
#include "mmrel/query/plan/paths.h"

extern "C" {
#include "access/table.h"
#include "parser/parsetree.h"
}

namespace mmrel {
namespace {

// Each column takes 9 kB in each node that reads it.
constexpr int kMostColumns = 128;

bool is_plain_mmrel_table(const RangeTblEntry& entry) {
  return entry.rtekind == RTE_RELATION && !entry.inh && entry.tablesample == nullptr &&
         is_mmrel(entry.relid);
}

BatchPath& whole_table_path(Method method, RelOptInfo* rel, List* columns, int workers) {
  BatchPath& path = BatchPath::create(method, rel, workers);
  path.table = rel->relid;
  path.columns = columns;
  path.result_filter = rel->baserestrictinfo;
  path.pointers = bms_make_singleton(static_cast<int>(rel->relid));
  path.path().startup_cost = path.path().total_cost = rel->baserestrictcost.startup;
  return path;
}

// A partial path is charged only for one process's share of the table.
void add_work_per_row(BatchPath& path, Nanoseconds per_row) {
  const RelOptInfo& rel = *path.path().parent;
  const double rows = rel.tuples * path.path().rows / std::max(rel.rows, 1.0);
  const double first = work::first_batch(rows);
  path.add_work(first * rows * per_row, (1 - first) * rows * per_row);
}

}  // namespace

std::optional<List*> readable_columns(PlannerInfo* root, RelOptInfo* rel) {
  if (!IS_SIMPLE_REL(rel) || IS_DUMMY_REL(rel) || !bms_is_empty(rel->lateral_relids) ||
      !is_plain_mmrel_table(*planner_rt_fetch(rel->relid, root)) ||
      contain_volatile_functions(as_node(rel->baserestrictinfo))) {
    return std::nullopt;
  }
  List* uses =
      list_concat(extract_actual_clauses(rel->baserestrictinfo, false), rel->reltarget->exprs);
  List* columns = NIL;
  Bitmapset* seen = nullptr;
  for (Var* column : Members<Var*>(pull_var_clause(as_node(uses), PVC_RECURSE_PLACEHOLDERS))) {
    if (column->varattno <= 0 || static_cast<Index>(column->varno) != rel->relid)
      return std::nullopt;
    if (!bms_is_member(column->varattno, seen)) columns = lappend(columns, column);
    seen = bms_add_member(seen, column->varattno);
  }
  return list_length(columns) <= kMostColumns ? std::optional(columns) : std::nullopt;
}

void add_scan_paths(PlannerInfo* root, RelOptInfo* rel) {
  if (!is_enabled(Method::kScan) || rel->pathlist == NIL) return;
  // Save planning time if an existing path, such as a lookup by key, is cheaper than any scan could
  // be.
  const Path* cheapest = static_cast<Path*>(linitial(rel->pathlist));
  if (cheapest->param_info == nullptr && disabled_nodes(*cheapest) == 0 &&
      cheapest->total_cost < cost_of(work::kStart + rel->tuples * work::kListing)) {
    return;
  }
  const std::optional<List*> columns = readable_columns(root, rel);
  if (!columns) return;

  const Nanoseconds per_row = work::kListing + filter_work(root, rel->baserestrictinfo);
  BatchPath& serial = whole_table_path(Method::kScan, rel, *columns, 0);
  serial.base.flags |= CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
  add_work_per_row(serial, per_row);
  serial.offer();

  const int workers =
      rel->consider_parallel
          ? compute_parallel_worker(rel, rel->pages, -1, max_parallel_workers_per_gather)
          : 0;
  if (workers <= 0) return;
  BatchPath& parallel = whole_table_path(Method::kScan, rel, *columns, workers);
  parallel.path().parallel_aware = true;
  add_work_per_row(parallel, per_row);
  parallel.offer();
}

BatchPath& tree_scan_path(PlannerInfo* root, RelOptInfo* rel, List* columns,
                          const IndexOptInfo& index) {
  assert(index.rel == rel);
  constexpr Nanoseconds kEntry = 12;
  BatchPath& path = whole_table_path(Method::kTreeScan, rel, columns, 0);
  path.spec.index = index.indexoid;
  add_work_per_row(path, kEntry + work::access(rel->tuples * work::kBytesPerRow) +
                             filter_work(root, rel->baserestrictinfo));
  return path;
}

}  // namespace mmrel
