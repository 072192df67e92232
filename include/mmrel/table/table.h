// What all backends share of one table: its file and its rows (StoredTable), and one member for
// each other part of mmrel that keeps state about it.
//
// A table belongs to a file, not to a relation: TRUNCATE and rewrites give a relation another file
// and may be rolled back. A lock on the relation keeps the Table from being freed, and a lock on an
// index keeps its TableIndex.
#pragma once

#include <boost/intrusive/set_hook.hpp>

#include "mmrel/recovery/stored_table.h"
#include "mmrel/storage/relation_lock.h"
#include "mmrel/table/index_list.h"
#include "mmrel/table/link_list.h"
#include "mmrel/table/standby_notices.h"

namespace mmrel {

// For txn/shared_locks.h and SERIALIZABLE.
struct LockState {
  explicit LockState(Segment& rows) : relation_lock(rows) {}

  RelationLock relation_lock;
  // Transactions before this one start with row locks, because a writer has just had to de-escalate
  // a relation lock.
  std::atomic<Xid> row_locks_until{InvalidTransactionId};
  // Whether predicate locks may remain from before the table was loaded. They name versions by
  // their tags, which files before format 3 do not keep, so open_table widens them to the whole
  // table.
  std::atomic<bool> may_have_stale_read_locks{true};
};

// The phases of a sweep. The order of the values matters: it is that of the phases.
enum class SweepPhase : uint8_t {
  kIdle,
  kCondemning,
  kErasing,        // from the native indexes
  kErasingOnDisk,  // from the others
  kRetiring,
  kAwaitingScans,
  kFreeing,
};

// For txn/reclaim.h.
struct SweepState {
  // Held for one step of a sweep. It guards the members that are not atomic.
  LightweightLock lock{LockRank::kSweep};
  std::atomic<SweepPhase> phase{SweepPhase::kIdle};
  // The number of sweeps that have begun.
  std::atomic<uint64_t> count{0};
  // The phase has yet to visit the partitions below this one.
  size_t partitions_left = 0;
  bool has_condemned = false;
  // Indexes are erased from in the order of their serials. This is the last that is done.
  IndexSerial last_erased{};
  // The next xid at the time when the slots were retired.
  std::atomic<Xid> retired_at{InvalidTransactionId};
  // Writers leave the steps to the sweeper until this time.
  std::atomic<TimestampTz> left_to_sweeper_until{0};
  // Reclaimed versions that have yet to be taken off n_dead_tup.
  std::atomic<size_t> uncounted_reclaims{0};
  // The number of large changes that were rolled back, and how many of them a worker has pruned.
  std::atomic<uint32_t> rollbacks{0};
  std::atomic<uint32_t> pruned_rollbacks{0};
  // The latest transaction that was prepared after a large change, until it is known to have ended.
  std::atomic<Xid> large_prepared{InvalidTransactionId};
};

// What the recovery processor saw at its last look at the table (worker/watcher.h).
struct WatchState {
  TimestampTz next_look_at = 0;
  uint64_t log_end = 0;
  size_t bytes = 0;
  Xid next_to_prune = InvalidTransactionId;
  // Whether there is more to do, even if the table does not change again.
  bool is_unfinished = false;
  // When the sweeper was last called, under which horizon, and how often in a row under that one.
  uint8_t calls = 0;
  Xid horizon = InvalidTransactionId;
  TimestampTz called_at = 0;
};

// Work that statements leave to the background workers, and the workers' own notes.
struct WorkerState {
  // The OID of the table's relation, while its writers want it swept. The sweeper does that, or the
  // commit if the table is temporary.
  std::atomic<Oid> awaits_sweeper{InvalidOid};
  // The sweeper is to reclaim all that it can, and not only to finish the writers' sweep.
  std::atomic<bool> has_leftovers{false};
  // An index that a statement has failed to load, or to bring up to date.
  std::atomic<Oid> awaits_index_loader{InvalidOid};
  // The index loader holds this while it has an index's entries locked. Other backends wait here
  // and not for that lock, since the server would cancel the worker on their behalf. The worker
  // runs with a lock_timeout, which ends any deadlock that goes through this gate.
  Gate index_loader_gate{"MmrelIndexLoad", LockRank::kIndexGate};

  // Used only by the recovery processor.
  Seconds retry_at = 0;
  Seconds shrink_at = 0;
  Seconds shrink_pause = 1;
  bool is_known_not_to_fit = false;
  WatchState watch;
};

// For the evictor, worker/evictor.h.
struct EvictionState {
  // The blocks that it has moved to the swap file.
  std::atomic<uint64_t> evictions{0};
  // The number of statements that wait for all of the table to come back.
  std::atomic<uint32_t> wanted_by{0};

  // Used only by the evictor.
  size_t bytes_when_room_was_made = 0;
};

class Table : public StoredTable,
              public boost::intrusive::set_base_hook<
                  boost::intrusive::link_mode<boost::intrusive::normal_link>> {
 public:
  Table(Arena& arena, Relation relation);
  ~Table();
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  FileKey key;  // changes only for a temporary table
  // For code that has no open relation. The table's name may be out of date. The OID is the one
  // that was locked to use the table last.
  TableFile file;
  Oid relation_oid;
  // Processes that use the table without a lock on its relation (table/registry.h).
  std::atomic<uint32_t> pins{0};
  // Whether start_writing has done its work.
  std::atomic<bool> is_ready_for_writes{false};

  LockState locks{rows};
  SweepState sweep;
  WorkerState workers;
  EvictionState eviction;
  StandbyNotices standbys{*this, file};
  LinkList links{account, rows};
  IndexList indexes{account, sweep.lock};
};

}  // namespace mmrel
