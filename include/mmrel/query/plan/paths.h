// The paths of mmrel's plan nodes, and what the files that make them share.
#pragma once

#include "mmrel/query/blueprint.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/plan/work.h"

extern "C" {
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
}

namespace mmrel {

// By mmrel's setting for it, and by the server's for its kind of node. Not for kTreeScan, which has
// no setting.
bool is_enabled(Method method);
Cost cost_of(Nanoseconds work);

struct BatchPath {
  // Null for any other path.
  static BatchPath* of(Path* path);
  // For all rows of `rel`, or for one process's share of them.
  static BatchPath& create(Method method, RelOptInfo* rel, int workers = 0);

  Path& path() { return base.path; }
  // The node has all of the input's cost, and its tuple pointers if it takes whole batches.
  void add_input(Path* input);
  // Adds the node's own work: what comes before its first row, and the rest.
  void add_work(Nanoseconds before, Nanoseconds after);
  // Hands it to the planner, which may free it.
  void offer();

  CustomPath base;
  Blueprint blueprint;
  // The table that the node reads itself, if any.
  Index table = 0;
  // What the scan tuple has after the inputs' columns.
  List* columns = NIL;
  // RestrictInfos. Those of the table go before those of the join.
  List* table_filter = NIL;
  List* join_filter = NIL;
  List* result_filter = NIL;
  // Plain expressions.
  List* having = NIL;

  // The expressions that the relation gave when the path was made.
  List* outputs = NIL;
  // The tables whose rows its batches point at.
  Relids pointers = nullptr;
  // The part of the cost that is saved if its parent takes whole batches.
  Cost forming = 0;
};

bool gives_only_columns(const PathTarget& target);

// Null unless a parent can take its batches whole.
BatchPath* batches_of(Path* path);
// What it costs to read it as batches.
Cost cost_as_input(Path* path);

// For batches, a projection on top of a path is left off.
enum class Inputs : uint8_t { kAny, kParallelSafe, kBatches };
// The path without parameters that costs least as an input, or null. `pointers` is a table that its
// batches must point at, if any.
Path* cheapest_input(const List* paths, Inputs wanted, Index pointers = 0);

// The columns of a table that mmrel's nodes can read, and that the rest of the query and its own
// conditions need. Nothing if it is not such a table.
std::optional<List*> readable_columns(PlannerInfo* root, RelOptInfo* rel);

// How the rows of this query's scans and joins are read, as far as the planner knows.
Reading reading_of(const PlannerInfo& root);

// A column at a time, or row by row in the stock evaluator.
enum class Evaluation : uint8_t { kVector, kStock };
// The work for one row.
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
