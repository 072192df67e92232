// Making a process behave in a way that the server has no interface for.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Marks a background worker's next transaction as autovacuum's. The server then cancels it if it
// blocks another's lock request, ends it for DROP DATABASE, and leaves its snapshot out of the
// horizon.
void yield_like_autovacuum();
// For a worker that is about to connect: its snapshots hold back no horizon meanwhile. Otherwise a
// writer that finds memory full could fail to reclaim any, just because it has called a worker.
void connect_like_vacuum();

// Runs `work` in the startup process, where any error would be fatal. If the work runs out of
// memory or finds damage, this cleans up and returns the error's code. It must be called between
// two records, when the process holds no buffer and no lightweight lock.
int catch_in_startup_process(Work work);

}  // namespace mmrel
