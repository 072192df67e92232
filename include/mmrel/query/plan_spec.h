// What the planner tells the executor about one of mmrel's plan nodes.
//
// Each node is a CustomScan. Its scan tuple has the columns of its inputs side by side, then the
// columns of the table that it reads itself, if any, and then its aggregates. All of the node's
// expressions refer to the scan tuple.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/extensible.h"
}

namespace mmrel {

// The values index kScanMethods in plan_spec.cc, which lists them in this order. kMethodCount needs
// kAggregate to be last.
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
enum class AggregateMode : uint8_t { kWhole, kPartial, kFinal };

struct PlanSpec {
  static PlanSpec of(const CustomScan& plan);
  void store(CustomScan& plan) const;

  Method method = Method::kScan;
  // Conditions on the node's rows that are tested a batch at a time. The remaining conditions are
  // in the plan's qual.
  List* vector_filter = NIL;

  // For a join, comparisons of an inner expression with an outer one. For an aggregate, the
  // grouping expressions, with the equality operator of each in `operators`.
  List* keys = NIL;
  List* operators = NIL;

  JoinType join_type = JOIN_INNER;
  // Whether an outer row's first match is the only one that counts.
  bool stops_at_first = false;
  // Whether to read the inner side only once the outer side has a row, because reading the inner
  // side can raise an error.
  bool starts_with_outer = false;
  // The conditions, besides the keys, that a pair of rows must pass to be a match.
  List* join_filter = NIL;
  Oid index = InvalidOid;
  // For each key, the index column (numbered from 1) and its operator family.
  List* index_columns = NIL;
  List* families = NIL;
  // The foreign key of a link join.
  Oid constraint = InvalidOid;

  AggregateMode mode = AggregateMode::kWhole;
  // Whether the aggregate returns a row even for empty input, as it does without GROUP BY.
  bool has_one_group = false;
  // The argument of each aggregate; null for count(*).
  List* arguments = NIL;
};

// The callbacks, and the name in EXPLAIN, of a plan node of this method.
const CustomScanMethods& scan_methods(Method method);

// Called in the postmaster, so that parallel workers can deserialize the plans.
void register_plan_nodes();

}  // namespace mmrel
