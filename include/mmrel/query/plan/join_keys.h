// Which of a join's conditions a method can find pairs by.
#pragma once

#include "mmrel/query/plan/paths.h"

namespace mmrel {

struct JoinKeys {
  // The RestrictInfos, and the same as operators with the inner operand first.
  List* conditions = NIL;
  List* comparisons = NIL;

  // For an index, as a Blueprint has them.
  List* index_columns = NIL;
  List* families = NIL;
  int equalities = 0;
};

JoinKeys hash_keys(const List* conditions, const RelOptInfo& outer, const RelOptInfo& inner);

enum class IndexStructure : uint8_t { kOther, kTree, kHash };
// kOther too for an index that lacks rows which the query needs.
IndexStructure structure_of(const IndexOptInfo& index);

// Equalities on the index's first columns, and then bounds on the next column of a tree. The
// table's own conditions can fill gaps. There are none unless one is of the join.
JoinKeys index_keys(const List* conditions, const RelOptInfo& outer, IndexOptInfo& index);

struct ForeignKey {
  Oid constraint;
  Index child;
};

// The foreign key that these keys of a unique index follow from an outer table, if any.
std::optional<ForeignKey> foreign_key_of(PlannerInfo* root, const JoinKeys& keys,
                                         const IndexOptInfo& index);

}  // namespace mmrel
