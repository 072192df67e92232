// A standby's native indexes. The startup process compares no keys, so it only notes the rows that
// come to belong in an index, and the next backend to use it gives them their entries.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

// Backends share this lock for as long as they hold references to rows that are in no index yet,
// and the startup process takes it to sweep. If they keep it waiting, that is a recovery conflict.
// It may have the load gate then, so they recover no partition meanwhile.
LOCKTAG tag_of_slots(const Table& table);
void keeping_slots(const Table& table, Work work);

void index_replayed_rows(Relation index, TableIndex& shared);

// Afterwards the index has every row that a snapshot taken by now can see.
inline void catch_up(Relation index, TableIndex& shared) {
  if (shared.lags) [[unlikely]]
    index_replayed_rows(index, shared);
}

}  // namespace mmrel
