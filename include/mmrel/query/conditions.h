// Which conditions may be tested out of their turn.
//
// The server tests a row's conditions one after another, and stops at the first that is not true.
// Users rely on that, as in "n <> 0 AND total / n > 1". So a condition that can raise an error has
// to meet exactly the rows that it meets there, and nothing may overtake it. Only the others can
// change places.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// False only for what is known to raise no error and to have no effect, whatever the row. Takes an
// expression, a RestrictInfo, or a list of them.
bool can_fail(void* expression);

// Whether a node's rows are read to the end, or its reader may stop early, as under a LIMIT.
enum class Reading : uint8_t { kToEnd, kMayStop };

struct SplitConditions {
  // These can be tested for a whole batch before its first row is wanted. Only an operand that is
  // the same for all rows can fail in them, and the conditions that guard it come before it.
  List* early = NIL;
  // The stock evaluator has to test these afterwards, row by row.
  List* late = NIL;
};

// Takes expressions or RestrictInfos, in the server's order.
SplitConditions split_conditions(const List* conditions, Reading reading);

}  // namespace mmrel
