// Keeping a standby's native indexes up to date. The startup process cannot compare keys, so it
// only lists the replayed rows that belong in an index. The next backend to use the index adds
// their entries.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// The lock that keeps a standby from freeing a table's slots. Backends share it while they hold
// references to rows that are in no index yet, and the startup process takes it to sweep. Keeping
// the startup process waiting is a recovery conflict. It may hold the load gate while it waits, so
// a holder of this lock must not load a partition.
LOCKTAG slots_lock_tag(const Table& table);
// Runs `work`, and on a standby holds that lock meanwhile.
void with_slots_kept(const Table& table, Work work);

// The slow path of catch_up.
void index_replayed_rows(Relation index, TableIndex& shared);

// Afterwards the index has every row that a snapshot taken by now can see.
inline void catch_up(Relation index, TableIndex& shared) {
  if (shared.replayed.has_unindexed) [[unlikely]]
    index_replayed_rows(index, shared);
}

}  // namespace mmrel
