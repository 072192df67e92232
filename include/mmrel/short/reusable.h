// Which compiled expressions may outlive their statement.
//
// A function may remember, from call to call, what it takes to be the same for one statement, such
// as a parameter's value. And the server computes the constant parts of a table's own expressions
// anew for each statement. An executor is kept only if neither can make a difference.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether the function is known to remember nothing but facts about its arguments' types.
bool is_reusable_function(Oid function);

// Of its constraints, its generated columns and its triggers' conditions.
bool has_reusable_expressions(Relation table);

}  // namespace mmrel
