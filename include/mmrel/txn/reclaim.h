// Taking back the memory of what no snapshot sees any more.
//
// Pruning forgets old versions and kills ended rows, one partition at a time. A sweep takes the
// dead rows out of all indexes in one pass, without comparing keys, and retires their slots. A
// retired slot is freed once no scan is left that began before the sweep.
//
// Writers sweep, unless the table has an on-disk index. Its pass can be long, and can wait for
// other backends' buffer pins, so it is left to a worker or to VACUUM while memory lasts.
#pragma once

#include "mmrel/storage/row.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

// Prunes a few partitions whose time has come. Costs next to nothing if there are none.
void prune_some(Relation relation, Table& table);
// Prunes all whose time has come.
void prune_due(Relation relation, Table& table);
// Looks at every changed row, so that nothing is left of transactions that have aborted by now.
// Afterwards no xid before the returned horizon is compared or looked up again.
Xid prune_all(Relation relation, Table& table);
void prune_all(Table& table, Xid horizon);

// Forgets what it can of one settled, live row.
void prune_row(Row& row, Xid horizon);

// Sweeps if enough rows have died to pay for the pass, and frees retired slots.
void sweep_if_worthwhile(Relation relation, Table& table);
// Sweeps whatever has died, unless on-disk indexes are in another's hands.
void sweep(Relation relation, Table& table);
// The same for VACUUM, which has those indexes open.
void sweep(Relation relation, Table& table, DiskIndexes& indexes);

// What is worth trying before a table grows.
void make_room(Relation relation, Table& table);

// Takes row versions off the table's n_dead_tup.
void count_reclaimed(Relation relation, Table& table, size_t versions);

// What to do each time that one change finds memory full: reclaim from its table, then from the
// others of the database, and then give up.
class Shortage {
 public:
  void relieve(Relation relation, Table& table);

 private:
  uint8_t tries_ = 0;
};

}  // namespace mmrel
