// Which compiled expressions may outlive their statement.
//
// A function may cache, between calls, something that it assumes to be fixed for one statement,
// such as a parameter's value. Also, the server folds the constant parts of a table's own
// expressions again for each statement. An executor is kept only if neither can change a result.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether the function is known to cache nothing but facts about its arguments' types.
bool is_reusable_function(Oid function);

// Whether the table's constraints, generated columns and trigger conditions are all reusable.
bool has_reusable_expressions(Relation table);

}  // namespace mmrel
