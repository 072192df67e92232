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

// Whether a node's rows are read to the end, or its reader may stop early, as under a LIMIT.
enum class Consumption : uint8_t { kToEnd, kMayStop };

struct SplitConditions {
  // Conditions that can be tested for a whole batch before its first row is wanted. One of these
  // can fail only in an operand that is the same for all rows, and the conditions that guard that
  // operand precede it in the list.
  List* early = NIL;
  // Conditions that the stock evaluator tests afterwards, row by row.
  List* late = NIL;
};

// Takes expressions or RestrictInfos, in the server's order.
SplitConditions split_conditions(const List* conditions, Consumption consumption);

}  // namespace mmrel
