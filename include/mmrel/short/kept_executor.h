// Setting up the executor costs more than a single-row statement's work. So the executor of such a
// statement's cached plan is parked when it ends, and resumed for the plan's next run.
//
// It is the stock executor throughout, so the server still handles constraints, triggers, row
// security and concurrent updates. A parked executor holds nothing but memory, which belongs to its
// plan.
#pragma once

#include "mmrel/short/generation.h"

extern "C" {
#include "executor/executor.h"
}

namespace mmrel {

// Replaces standard_ExecutorStart by resuming a parked executor. False if none can be used.
bool resume_executor(QueryDesc& query, int flags);
// Calls standard_ExecutorStart, and registers the executor if it is a candidate for keeping.
void start_executor(QueryDesc& query, int flags);
// Replaces standard_ExecutorEnd by parking the executor. False if the executor is not kept.
bool park_executor(QueryDesc& query);

// Records that the server is compiling an expression that calls this function. An executor is kept
// only if all its functions are reusable (short/reusable.h).
void note_compiled_function(Oid function);

}  // namespace mmrel
