// Chooses the conditions of a join that a join method can use as keys to find matching rows.
#pragma once

#include "mmrel/query/plan/paths.h"

namespace mmrel {

struct JoinKeys {
  // The RestrictInfos, and for each an OpExpr with the inner operand first.
  List* conditions = NIL;
  List* comparisons = NIL;

  // Only for an index: the two lists of PlanSpec, and how many of the leading keys are equalities.
  List* index_columns = NIL;
  List* families = NIL;
  int equalities = 0;
};

JoinKeys hash_keys(const List* conditions, const RelOptInfo& outer, const RelOptInfo& inner);

enum class IndexStructure : uint8_t { kOther, kTree, kHash };
// Also kOther for a hypothetical index, and for a partial index that lacks rows which the query
// needs.
IndexStructure structure_of(const IndexOptInfo& index);

// Equalities on the index's leading columns, and then, for a tree, bounds on the next column. The
// table's own conditions can supply columns that the join does not. Empty unless at least one key
// is a join condition.
JoinKeys index_keys(const List* conditions, const RelOptInfo& outer, IndexOptInfo& index);

struct ForeignKey {
  Oid constraint;
  Index child;
};

// The foreign key, if any, from an outer table whose columns are exactly these keys of a unique
// index.
std::optional<ForeignKey> foreign_key_of(PlannerInfo* root, const JoinKeys& keys,
                                         const IndexOptInfo& index);

}  // namespace mmrel
