// Which plans and compiled expressions may outlive their statement.
//
// A function may cache, between calls, something that it assumes to be fixed for one statement,
// such as a parameter's value. Also, the server folds the constant parts of a table's own
// expressions again for each statement. An executor is kept only if neither can change a result.
#pragma once

#include "mmrel/short/dependencies.h"

namespace mmrel {

// Whether all the plan's nodes can be rewound. This is quick, and reads no catalog.
bool has_reusable_nodes(const PlannedStmt& statement);

// The next two add to the dependencies if an expression needs the definition of a type.

// Whether the plan's expressions are reusable, apart from the functions that they call.
bool has_reusable_expressions(const PlannedStmt& statement, Dependencies& dependencies);
// Whether an executor that writes to the table is reusable: its constraints, generated columns and
// trigger conditions all are.
bool is_reusable_target(Oid table, Dependencies& dependencies);

// Whether the node is folded to a constant that may differ between statements. An immutable
// function, or the text form of a value, may still depend on a setting or on a text search
// configuration.
bool may_fold_differently(Node* node);

// Whether the function is known to cache nothing but facts about its arguments' types.
bool is_reusable_function(Oid function);
// Whether the plan has the function as an operator of an index condition. An index assumes that its
// operators depend only on their operands, whoever wrote them.
bool is_index_operator(const PlannedStmt& statement, Oid function);

}  // namespace mmrel
