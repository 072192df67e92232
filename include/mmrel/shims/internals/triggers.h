// Making the server's foreign-key triggers call another function, with no change to the catalog.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Replaces the checks that one executor fires through this result relation. That works because the
// server looks a trigger's function up only if the executor's entry for it is still empty.
void replace_key_check_calls(ResultRelInfo& result, PGFunction replacement);

// Replaces the checks of all inserts, by changing the table's cached triggers, which each statement
// copies. The server recognizes the triggers of updates by their function's OID, so those must not
// be changed.
bool has_stock_insert_checks(Relation table);
void replace_stock_insert_checks(Relation table, Oid replacement);

// For the permission hook, which is the last hook that COPY FROM calls before it copies the
// triggers. Calls visit(table) if the current statement is a COPY FROM.
void for_each_copy_target(const List* range_table, void (*visit)(Relation));

}  // namespace mmrel
