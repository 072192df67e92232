// Reclaiming the memory of row versions that no snapshot sees any more.
//
// Pruning frees old versions and marks deleted or moved rows as dead, one partition at a time. A
// sweep takes the dead rows out of all indexes in one pass, without comparing keys, and retires
// their slots. A retired slot is freed once no scan is left that began before the sweep.
//
// Writers sweep, unless the table has an on-disk index. A pass over such an index can be long, and
// can wait for other backends' buffer pins, so it is left to a worker or to VACUUM unless memory is
// full.
#pragma once

#include "mmrel/storage/row.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

// Prunes a few of the queued partitions that the horizon has passed. Cheap if there are none.
void prune_some(Relation relation, Table& table);
// Prunes all the queued partitions that the horizon has passed.
void prune_due(Relation relation, Table& table);
// Looks at every changed row, so that nothing is left of transactions that have aborted by now.
// Afterwards no xid before the returned horizon is compared or looked up again.
Xid prune_all(Relation relation, Table& table);
void prune_all(Table& table, Xid horizon);

// Frees the locks and old versions of one row that are behind the horizon. The row must be live and
// settled (txn/xact_status.h).
void prune_row(Row& row, Xid horizon);

// Sweeps if enough rows have died to pay for the pass, and frees retired slots.
void sweep_if_worthwhile(Relation relation, Table& table);
// Sweeps all dead rows, unless the table has on-disk indexes that cannot be locked or accessed now.
void sweep(Relation relation, Table& table);
// Sweeps all dead rows, for a caller such as VACUUM that has the on-disk indexes open.
void sweep(Relation relation, Table& table, DiskIndexes& indexes);

// Tries cheap ways to free slots, before the table gets another partition.
void make_room(Relation relation, Table& table);

// Subtracts reclaimed row versions from the table's n_dead_tup.
void count_reclaimed(Relation relation, Table& table, size_t versions);

// What to do each time that one change finds memory full: reclaim from its table, then from the
// others of the database, and then give up.
class MemoryRetry {
 public:
  void reclaim_or_fail(Relation relation, Table& table);

 private:
  uint8_t tries_ = 0;
};

}  // namespace mmrel
