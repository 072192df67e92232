// Checking a foreign key between mmrel tables without a query.
//
// The server's trigger stays in the catalog and fires as usual, but calls mmrel's function, which
// searches the parent's index, locks the parent row and sets the link. That function handles only
// the check that succeeds at once. It leaves every other case, and so every wait and every error,
// to the server's function.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// For the postmaster. The condition says whether another library, such as one for auditing, checks
// each query's permissions, and so has to see the server's query.
void leave_key_checks_to_server_if(bool (*condition)());

// Redirects the foreign-key triggers that this executor fires for inserts and updates to mmrel's
// function.
void redirect_key_checks_at_start(const EState& executor);

// These two redirect the checks of all later inserts into the tables that a statement writes to.
// That covers COPY, tuple routing and deferred checks too.
void redirect_key_checks_at_end(const EState& executor);
void redirect_key_checks_of_copy(const List* range_table);

}  // namespace mmrel
