// The lock under which one process works on an index for all: loads it, makes it whole, lets it
// catch up on a standby, or saves its order.
//
// It only saves work, since the members of a parallel query do not wait for each other.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

void with_entries_locked(Relation index, Table& table, Work work);
// Does nothing if another process has the lock.
void if_entries_are_free(Relation index, Work work);

// For work that statements cannot do without. If this one is cancelled or fails, the index loader
// takes the work over.
void or_by_worker(Relation index, Table& table, Work work);

// For that worker.
void act_as_index_loader();

}  // namespace mmrel
