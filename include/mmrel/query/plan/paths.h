// The planner paths of mmrel's plan nodes, and the helpers that their makers share.
#pragma once

#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/analysis.h"
#include "mmrel/query/plan_spec.h"
#include "mmrel/query/stock_report.h"

extern "C" {
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
}

namespace mmrel {

// Whether both mmrel's setting for the method and the server's setting for that kind of node are
// on.
bool is_enabled(Method method);
Cost cost_of(Nanoseconds work);

// The part of the rows that one process of a parallel plan gets.
double share_of_process(int workers);

// Each column takes 10 kB in each node that reads it.
inline constexpr int kMostColumns = 128;

struct BatchPath {
  // Null for any other path.
  static BatchPath* of(Path* path);
  // A path for all rows of `rel`, or, with workers, a partial path for one process's share.
  static BatchPath& create(PlannerInfo* root, Method method, RelOptInfo* rel, int workers = 0);
  // A path with the rows and the target of its input, and a partial one if that is.
  static BatchPath& over(PlannerInfo* root, Method method, RelOptInfo* rel, Path* input);

  Path& path() { return base.path; }
  // Adds a child path and its cost. If the child delivers batches, this node inherits its tuple
  // pointers.
  void add_input(Path* input);
  // For a node that reads all its input before its first row.
  void start_after_input() { path().startup_cost = path().total_cost; }
  // Adds the node's own work: what comes before its first row, and the rest.
  void add_work(Nanoseconds before, Nanoseconds after);
  // Adds the path to its relation. The planner may free it at once.
  void offer();

  CustomPath base;
  Method method;
  StoredSpec spec;
  // For an Index Scan that may take over a LIMIT: what `spec` was made from.
  const IndexScanSpec* index_scan = nullptr;
  // The table that the node reads itself, if any.
  Index table = 0;
  // What the scan tuple has of the inputs, if that is not just their target lists; and what
  // follows.
  List* input_columns = NIL;
  List* columns = NIL;
  // On the node's rows, in the server's order.
  List* conditions = NIL;

  // The relation's target expressions at the time when the path was made.
  List* outputs = NIL;
  // The tables for which the node's batches have tuple pointers.
  Relids pointers = nullptr;
  // Whether the node will be set up once, and then run many times.
  bool is_repeated = false;
  // The cost of forming tuples, which is saved if the parent takes whole batches.
  Cost forming_cost = 0;
};

// Sorts RestrictInfos or expressions as the server does, and returns their expressions. Leaves out
// those that a Result node tests once.
List* in_execution_order(PlannerInfo* root, const List* conditions);
// The work of testing a row. Takes RestrictInfos or expressions.
Nanoseconds filter_work(const List* conditions);

// From PostgreSQL 16 on, a Var records the outer joins and the grouping sets that may have made it
// null, and the planner requires all uses of a column in one scan tuple to agree on that. Returns a
// copy of the expressions with each column replaced by its counterpart in `model`.
List* with_columns_of(const List* expressions, const List* model);
// Whether a join's outputs agree on that, with what is inside the placeholders that it works out.
bool uses_columns_alike(const List* outputs, const List* given);

void add_scan_paths(PlannerInfo* root, RelOptInfo* rel);
// Starts from the table's stock paths, and so must come before add_scan_paths, which may push those
// out.
void add_index_scan_paths(PlannerInfo* root, RelOptInfo* rel);
// Comes after both, and puts back a Seq Scan that they pushed out and the planner may still need.
void keep_stock_scan(PlannerInfo* root, RelOptInfo* rel);
// Replaces each Limit over an Index Scan, among the final paths, with a scan that applies it.
void push_limits_into_scans(PlannerInfo* root, RelOptInfo* rel);
void add_join_paths(PlannerInfo* root, RelOptInfo* rel, RelOptInfo* outer, RelOptInfo* inner,
                    JoinType type, JoinPathExtraData* details);
void add_aggregate_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel,
                         GroupPathExtraData* details);
void add_hashed_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel);
void add_sorted_distinct_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel);
void add_window_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel);
void add_order_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel);

}  // namespace mmrel
