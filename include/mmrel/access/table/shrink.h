// Giving the free end of a table's file back to the system, for VACUUM and for a worker.
//
// Pages move down while the table is in use. Only the truncation itself takes AccessExclusiveLock,
// and never waits in the lock's queue, so nobody waits behind it.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Whether half of the file has been needless for some seconds. A busy file needs its free pages
// again soon, so less than that is left to a manual VACUUM. This takes no lock.
bool is_shrink_due(const Table& table);
// Whether the file would shrink enough for a manual VACUUM to try. The log should be sorted.
bool is_shrink_worthwhile(Relation relation, const Table& table);

// Shrinks the file as far as it can now. The caller holds ShareUpdateExclusiveLock, and this stops
// early if someone waits for that.
void shrink_file(Relation relation, Table& table);

}  // namespace mmrel
