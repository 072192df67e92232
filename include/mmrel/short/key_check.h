// Checking a foreign key between mmrel tables without a query.
//
// The server's trigger stays in the catalog, and fires when it always does. But the function that
// it calls is mmrel's, which searches the parent's index, locks the row and sets the link. That
// knows only how to succeed. Every other case, and so every wait and every error, is left to the
// server's.
#pragma once

#include "mmrel/short/era.h"

namespace mmrel {

// Redirects the foreign-key triggers that are fired through this result relation.
void take_over_key_checks(ResultRelInfo& result);

// For all the table's inserts from now on, also by COPY, by routing and with deferred checks, until
// its cache entry is rebuilt. The server knows the triggers of updates by their function, so those
// have to keep theirs.
void take_over_insert_checks(Relation table);

}  // namespace mmrel
