// Users' code that runs inside a statement: event triggers, other functions in a procedural
// language, and the statements that any function makes. It sees no mask and no alias.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "tcop/utility.h"
}

namespace mmrel {

void install_user_code_hooks();

// For a hook that goes on to plan or run a statement, which may be a nested one.
void without_masks(Work work);

// Calls `run`, which hands DDL to the server, and calls `prepare` just before the server's first
// step in it: after the last ddl_command_start trigger, or at once if there is none.
void run_prepared(Node* statement, ProcessUtilityContext context, Work prepare, Work run);

}  // namespace mmrel
