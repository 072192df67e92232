// The lock under which one process works on an index on behalf of all: to build it, finish loading
// it, catch it up on a standby, or save its order.
//
// The lock only avoids duplicate work. It does not give mutual exclusion, since the members of a
// parallel query do not wait for each other's locks.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

void with_entries_locked(Relation index, Table& table, Work work);
// Does nothing if another process has the lock.
void try_with_entries_locked(Relation index, Work work);

// Runs work that statements depend on. If this statement is cancelled or fails, the index loader
// takes the work over.
void run_or_leave_to_worker(Relation index, Table& table, Work work);

// Marks this process as the index loader.
void act_as_index_loader();

}  // namespace mmrel
