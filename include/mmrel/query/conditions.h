// Decides which conditions may be tested in another order than the server's.
//
// The server tests a row's conditions one after another, and stops at the first that is not true.
// Users rely on that, as in "n <> 0 AND total / n > 1". So a condition that can raise an error must
// be tested on exactly the rows on which the server would test it, and no later condition may move
// ahead of it. Only conditions that cannot fail may be reordered.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// False only if the expression is known to raise no error and to have no side effect on any row.
// Takes an expression, a RestrictInfo, or a list of either.
bool can_fail(void* expression);
// The same, but leaves out the subtrees that are the same for all rows.
bool can_fail_for_rows(void* expression);
// Whether the function itself can fail with such arguments.
bool call_can_fail(Oid function, const List* arguments, Oid collation);

// CASE WHEN condition THEN value END, which keeps the value from the rows that fail the condition.
Expr* null_unless(Expr* condition, Expr* value);

struct SplitConditions {
  // The conditions that have kernels, and those that guard one of them.
  List* early = NIL;
  // The rest. For a reader that may stop early, the stock evaluator tests these row by row.
  List* late = NIL;
};

// Takes expressions in the server's order.
SplitConditions split_conditions(const List* conditions);

}  // namespace mmrel
