// Paths as the inputs of mmrel's nodes: which give batches, what they then cost, and whether
// reading a batch ahead can change a query's effects or errors.
#pragma once

#include "mmrel/query/plan/paths.h"

namespace mmrel {

// Whether the executor will take the path's rows as whole batches (query/run/stream.h).
bool gives_batches(Path* path);
// The path's total cost as an input of one of mmrel's nodes.
Cost cost_as_input(Path* path);

struct InputWanted {
  bool must_be_parallel_safe = false;
  // A table for which the batches must have tuple pointers, or 0.
  Index pointers = 0;
  List* order = NIL;
};
// The unparameterized path that costs least as an input, or null.
Path* cheapest_input(const List* paths, InputWanted wanted = {});

// Why the target's columns cannot be those of a scan tuple, or null if they can.
const char* why_not_scan_tuple(const PathTarget& target);

// Whether the query or one of the subqueries and CTEs in its FROM reads an mmrel table.
bool reads_mmrel(PlannerInfo* root);
bool is_cte_over_mmrel(PlannerInfo* root, const RelOptInfo& rel);

// Also looks into the expression's subqueries.
bool has_side_effects(PlannerInfo* root, void* expression);
// Whether the relation's rows can be read before they are needed, with no effect that a user could
// notice.
bool can_read_ahead(PlannerInfo* root, const RelOptInfo& rel);
bool any_row_can_fail(PlannerInfo* root, const RelOptInfo& rel);
// Whether the query's scans and joins may be left before their end, as under a LIMIT. A sort or a
// grouping above them reads all their rows, unless they come in its order.
enum class InputOrder : uint8_t { kNone, kAsNeeded };
bool may_stop_early(const PlannerInfo& root, InputOrder order);
// Whether the relation could raise an error on a row beyond the last one that its reader wants.
bool later_rows_can_fail(PlannerInfo* root, const RelOptInfo& rel);
bool has_subquery(PlannerInfo* root, const RelOptInfo& rel);

}  // namespace mmrel
