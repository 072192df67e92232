// Reclaiming the memory of row versions that no snapshot sees any more.
//
// Pruning frees old versions and marks deleted or moved rows as dead, one partition at a time. A
// sweep takes the dead rows out of all indexes in one pass, without comparing keys, and retires
// their slots. A retired slot is freed once no scan is left that began before the sweep.
//
// A sweep goes in short steps. Its progress is in the table, so any process can take the next one.
// The sweeper does that for a large table, and writers do while it is absent. But a pass over an
// on-disk index can be long, and can wait for other backends' buffer pins, so writers leave a table
// that has one to the sweeper or to VACUUM, unless memory is full.
//
// A table's *leftovers* are the garbage that no writer has come to reclaim, such as the rows of a
// failed load or of a large delete. The recovery processor finds them, and calls the sweeper.
#pragma once

#include "mmrel/storage/row.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

// Prunes a few of the queued partitions that the horizon has passed. Cheap if there are none.
void prune_step(Relation relation, Table& table);
// The same, but only once several transactions have changed the table.
void prune_some(Relation relation, Table& table);
// Prunes all the queued partitions that the horizon has passed.
void prune_due(Relation relation, Table& table);
// Looks at every changed row, so that nothing is left of transactions that have aborted by now.
// Afterwards no xid before the returned horizon is compared or looked up again.
Xid prune_all(Relation relation, Table& table);
void prune_all(Table& table, Xid horizon);
// For a worker. Like prune_due, and after a large rollback like prune_all.
void prune_leftovers(Relation relation, Table& table);

// Counts the rows that a reader has to step over, and prunes when they are many. They may all be
// the work of one transaction, with no others to follow it.
class UnseenRows {
 public:
  void add(Relation relation, Table& table) {
    constexpr size_t kRowsBetweenSteps = 32;
    if (++count_ % kRowsBetweenSteps == 0) prune_step(relation, table);
  }
  size_t count() const { return count_; }

 private:
  size_t count_ = 0;
};

// Frees the locks and old versions of one row that are behind the horizon. The row must be live and
// settled (txn/xact_status.h).
void prune_row(Row& row, Xid horizon);

// The caller of the functions that sweep holds the table in RowExclusiveLock or a stronger mode, so
// that no other backend's new on-disk index can get entries meanwhile.

// For a writer. If a sweep is under way, or enough rows have died to pay for one, takes one step or
// calls the sweeper.
void sweep_if_worthwhile(Relation relation, Table& table);
// For the sweeper, which holds ShareUpdateExclusiveLock. Goes on with that sweep until it has to
// wait, or someone waits for the lock.
void sweep_in_background(Relation relation, Table& table);
// Sweeps all dead rows, unless the table has on-disk indexes that cannot be locked or accessed now.
void sweep(Relation relation, Table& table);
// Sweeps all dead rows, for a caller such as VACUUM that has the on-disk indexes open.
void sweep(Relation relation, Table& table, DiskIndexes& indexes);

// Whether a large change has been rolled back, and its rows are not pruned yet.
inline bool has_unpruned_rollback(const Table& table) {
  return table.sweep.rollbacks != table.sweep.pruned_rollbacks;
}
// Whether the table has enough garbage to be worth a worker. Visits every control block.
bool has_leftovers(const Table& table);
// For a worker, which holds ShareUpdateExclusiveLock. Prunes, sweeps and frees, until it has to
// wait for long, or someone waits for the lock.
void reclaim_leftovers(Relation relation, Table& table);

// Tries cheap ways to free slots, before the table gets another partition.
void make_room(Relation relation, Table& table);

// Subtracts reclaimed row versions from the table's n_dead_tup.
void count_reclaimed(Relation relation, Table& table, size_t versions);

// What to do each time that one change finds memory full: reclaim from its table, then from the
// others of the database, then have workers reclaim the leftovers of other databases, then squeeze
// the other tables, then wait for the readers of evicted values, and then give up.
class MemoryRetry {
 public:
  void reclaim_or_fail(Relation relation, Table& table);

 private:
  uint8_t tries_ = 0;
};

}  // namespace mmrel
