// Setting up the executor costs more than a short statement's work. So the executor of a cached
// plan is parked when it ends, and resumed for the plan's next run.
//
// It is the stock executor throughout, so the server still handles constraints, triggers, row
// security and concurrent updates. A parked executor holds nothing but memory, which belongs to its
// plan. A plan can have several: for different users, for different partitions, and for recursion.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether another library watches each query's checks of permissions, as one for auditing does.
enum class Auditing : uint8_t { kOff, kOn };

// Replaces standard_ExecutorStart by resuming a parked executor. False if none can be used.
bool resume_executor(QueryDesc& query, int flags, Auditing auditing);
// Calls standard_ExecutorStart, and registers the executor if it is a candidate for keeping.
void start_executor(QueryDesc& query, int flags);
// Whether this run began with resume_executor.
bool is_resumed(const QueryDesc& query);
// Replaces standard_ExecutorEnd by parking the executor. False if the executor is not kept.
bool park_executor(QueryDesc& query);

// Records that the server is compiling an expression that calls this function. An executor is kept
// only if all its functions are reusable (short/reusable.h).
void note_compiled_function(Oid function);

}  // namespace mmrel
