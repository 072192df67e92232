// Setting up the executor costs more than a single-row statement's work. So the executor of such a
// cached plan is parked when it ends, and resumed for the plan's next run.
//
// It is the stock executor throughout, so constraints, triggers, row security and concurrent
// updates are the server's own business. A parked one holds nothing but memory, which belongs to
// its plan.
#pragma once

#include "mmrel/short/era.h"

extern "C" {
#include "executor/executor.h"
}

namespace mmrel {

// Does the work of standard_ExecutorStart, if a parked executor can.
bool resume_executor(QueryDesc& query, int flags);
// Calls standard_ExecutorStart, and notes whether the executor is one to keep.
void start_executor(QueryDesc& query, int flags);
// Does the work of standard_ExecutorEnd, if the executor is kept.
bool park_executor(QueryDesc& query);

// The server is compiling an expression that calls this function. An executor is kept only if all
// its functions are reusable (short/reusable.h).
void note_compiled_function(Oid function);

}  // namespace mmrel
