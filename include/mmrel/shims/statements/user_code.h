// Users' code that runs inside a statement: event triggers, other functions in a procedural
// language, and the statements that any function runs. Such code must see no mask and no alias.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "tcop/utility.h"
}

namespace mmrel {

// For the server's lookup of a function. If the result is true, the server reports the start and
// the end of each call through that lookup to handle_watched_call.
bool watches_calls_of(Oid function);
void handle_watched_call(FmgrHookEventType event, const FmgrInfo* function);

// Runs `work` with masks and aliases hidden. For a hook that goes on to plan or run a statement,
// which may be nested in a masked call.
void without_masks(Work work);

// Calls `run`, which hands DDL to the server, and calls `prepare` just before the server's first
// step in it: after the last ddl_command_start trigger, or at once if there is none.
void run_ddl_with_preparation(Node* statement, ProcessUtilityContext context, Work prepare,
                              Work run);

}  // namespace mmrel
