// The planner paths of mmrel's plan nodes, and the helpers that scans, joins and aggregates share.
#pragma once

#include "mmrel/access/cost_model.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/plan_spec.h"

extern "C" {
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
}

namespace mmrel {

// Whether both mmrel's setting for the method and the server's setting for that kind of node are
// on. Not for kTreeScan, which has no setting.
bool is_enabled(Method method);
Cost cost_of(Nanoseconds work);

struct BatchPath {
  // Null for any other path.
  static BatchPath* of(Path* path);
  // A path for all rows of `rel`, or, with workers, a partial path for one process's share.
  static BatchPath& create(Method method, RelOptInfo* rel, int workers = 0);

  Path& path() { return base.path; }
  // Adds a child path and its cost. If the child delivers batches, this node inherits its tuple
  // pointers.
  void add_input(Path* input);
  // Adds the node's own work: what comes before its first row, and the rest.
  void add_work(Nanoseconds before, Nanoseconds after);
  // Adds the path to its relation. The planner may free it at once.
  void offer();

  CustomPath base;
  PlanSpec spec;
  // The table that the node reads itself, if any.
  Index table = 0;
  // What the scan tuple has after the inputs' columns.
  List* columns = NIL;
  // Lists of RestrictInfos. table_filter and then join_filter decide whether a pair of rows is a
  // match; result_filter applies to the node's result.
  List* table_filter = NIL;
  List* join_filter = NIL;
  List* result_filter = NIL;
  // Plain expressions.
  List* having = NIL;

  // The relation's target expressions at the time when the path was made.
  List* outputs = NIL;
  // The tables for which the node's batches have tuple pointers.
  Relids pointers = nullptr;
  // The cost of forming tuples, which is saved if the parent takes whole batches.
  Cost forming_cost = 0;
};

bool gives_only_columns(const PathTarget& target);

// Null unless a parent node can take the path's result as whole batches.
BatchPath* batches_of(Path* path);
// The path's total cost as an input of one of mmrel's nodes, which reads it in batches.
Cost cost_as_input(Path* path);

// kBatches asks for a path that delivers batches, and looks beneath a ProjectionPath for it.
enum class InputKind : uint8_t { kAny, kParallelSafe, kBatches };
// The unparameterized path that costs least as an input, or null. Unless `pointers` is 0, the
// path's batches must have tuple pointers for that table.
Path* cheapest_input(const List* paths, InputKind wanted, Index pointers = 0);

// The columns of `rel` that its own conditions and the rest of the query need. Nothing if mmrel's
// nodes cannot read the relation.
std::optional<List*> readable_columns(PlannerInfo* root, RelOptInfo* rel);

// Whether this query's scans and joins are read to the end, as far as the planner knows.
Consumption consumption_of(const PlannerInfo& root);

// A column at a time, or row by row in the stock evaluator.
enum class Evaluation : uint8_t { kVector, kStock };
// The work of evaluating the expression for one row.
Nanoseconds evaluation_work(PlannerInfo* root, void* expression, Evaluation how);
// The work of testing a row. The conditions are RestrictInfos.
Nanoseconds filter_work(PlannerInfo* root, const List* conditions);

// A path that reads the table in the order of a T Tree, for a tree merge.
BatchPath& tree_scan_path(PlannerInfo* root, RelOptInfo* rel, List* columns,
                          const IndexOptInfo& index);

void add_scan_paths(PlannerInfo* root, RelOptInfo* rel);
void add_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                    JoinType type, JoinPathExtraData* details);
void add_aggregate_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel,
                         GroupPathExtraData* details);
void add_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel);

}  // namespace mmrel
