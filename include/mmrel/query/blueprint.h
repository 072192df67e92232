// What the planner tells the executor about one of mmrel's plan nodes.
//
// Each is a CustomScan. Its scan tuple is the columns of its inputs side by side, then those of the
// table that it reads itself, if any, and then its aggregates. All its expressions refer to that.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/extensible.h"
}

namespace mmrel {

enum class Method : uint8_t {
  kScan,
  kTreeScan,  // all rows in the order of a T Tree, for a tree merge
  kLinkJoin,
  kTreeMerge,
  kTreeJoin,
  kHashIndexJoin,
  kHashJoin,
  kSortMerge,
  kAggregate,
};
inline constexpr size_t kMethodCount = static_cast<size_t>(Method::kAggregate) + 1;

// Under a Gather, each process aggregates its share, and the leader merges those partial results.
enum class Share : uint8_t { kWhole, kPartial, kFinal };

struct Blueprint {
  static Blueprint of(const CustomScan& plan);
  void store(CustomScan& plan) const;

  Method method = Method::kScan;
  // Conditions on the node's rows that are tested for a whole batch. The others are the plan's
  // qual.
  List* vector_filter = NIL;

  // For a join, comparisons of an inner expression with an outer one. For an aggregate, what it
  // groups by. `operators` has the equality of each of those.
  List* keys = NIL;
  List* operators = NIL;

  JoinType join_type = JOIN_INNER;
  // Whether an outer row's first match is the only one that counts.
  bool stops_at_first = false;
  // Whether the inner side is read only if the outer one has a row, since reading it can fail.
  bool starts_with_outer = false;
  // What a pair must pass besides the keys to be a match.
  List* join_filter = NIL;
  Oid index = InvalidOid;
  // For each key, the index's column from 1, and its operator family.
  List* index_columns = NIL;
  List* families = NIL;
  // The foreign key of a link join.
  Oid constraint = InvalidOid;

  Share share = Share::kWhole;
  // Whether there is a result even if there are no rows.
  bool has_one_group = false;
  // One for each aggregate. That of count(*) is null.
  List* arguments = NIL;
};

// For a new plan node.
const CustomScanMethods& scan_methods(Method method);

// For the postmaster, so that parallel workers can read the plans.
void register_plan_nodes();

}  // namespace mmrel
