#include "mmrel/txn/writer.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/tid.h"
#include "mmrel/pg/worker_launch.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/transaction.h"

namespace mmrel {
namespace {

constexpr size_t kFlushSize = size_t{64} * 1024;
constexpr size_t kChangesBetweenReclaims = 256;
constexpr size_t kManyChanges = 1024;

// Writers step in when the log is this many times too long, and has been for a while.
constexpr size_t kOverdueBacklog = 3;
constexpr Seconds kGracePeriod = 2;

// Either may be invalid.
Xid newer_of(Xid xid, Xid other) {
  if (!TransactionIdIsValid(xid)) return other;
  return TransactionIdIsValid(other) && precedes(xid, other) ? other : xid;
}

bool is_processor_behind(const Backlog& backlog) {
  const size_t unsorted = backlog.log_bytes;
  if (unsorted < backlog.worth_sorting()) return false;
  return !settings().recovery_processor || (unsorted >= kOverdueBacklog * backlog.worth_sorting() &&
                                            seconds_now() >= backlog.pass_due_since + kGracePeriod);
}

// Sorts as much as one pass does, and writes all the images that are due. False if it has done
// nothing.
bool try_pass(Relation relation, Table& table, Xid horizon) {
  bool has_run = false;
  table.sort_gate.hold_if_free([&] {
    while (run_pass(TableFile::of(relation), table, horizon, Checkpoints::kDue)) {
      has_run = true;
      if (!table.backlog.has_checkpoints_left) break;
    }
  });
  return has_run;
}

// A pass takes long, so a writer makes one only if no worker can.
void help_processor(Relation relation, Table& table) {
  Backlog& backlog = table.backlog;
  if (!is_processor_behind(backlog) || !table.is_visible_to_all || backlog.is_blocked(RecentXmin))
    return;
  const Xid horizon = horizon_of(relation);
  if (backlog.is_blocked(horizon)) return;
  if (settings().recovery_processor &&
      !CheckRelationLockedByMe(relation, AccessExclusiveLock, false)) {
    const Seconds now = seconds_now();
    if (now < backlog.pass_due_since.exchange(now) + kGracePeriod ||
        launch_worker("mmrel log sorter", "mmrel_run_log_sorter", relation)) {
      return;
    }
  }
  try_pass(relation, table, horizon);
}

}  // namespace

// The horizon ends the loop even while others go on writing.
void sort_backlog(Relation relation, Table& table) {
  const Xid horizon = horizon_of(relation);
  while (try_pass(relation, table, horizon) &&
         table.backlog.log_bytes >= table.backlog.pass_limit()) {
  }
}

// ANALYZE samples nothing from a file without pages, so there is always one.
void cover_temporary_partitions(SMgrRelation file, size_t partitions) {
  const auto pages =
      static_cast<BlockNumber>(std::max<size_t>(partitions * kBlocksPerPartition, 1));
  if (smgrnblocks(file, MAIN_FORKNUM) >= pages) return;
  alignas(4096) char page[BLCKSZ] = {};
  smgrextend(file, MAIN_FORKNUM, pages - 1, page, true);
}

Writer::Writer(Relation relation, Table& table)
    : key(table.key),
      shared_locks(table),
      table_(table),
      file_(TableFile::of(relation)),
      logged_(!RelationUsesLocalBuffers(relation)),
      records_(memory_in(TopTransactionContext)) {
  // A rollback may have brought back a file that is too short for the partitions added since.
  if (!logged_) cover_temporary_partitions(RelationGetSmgr(relation), table.rows.occupied_end());
}

Author Writer::author(Xid xid, BatchKind kind) {
  assert(kind != BatchKind::kTransactional || TransactionIdIsValid(xid));
  if (kind == BatchKind::kTransactional) newest_xid_ = newer_of(newest_xid_, xid);
  return {xid, kind, GetCurrentSubTransactionId()};
}

void Writer::finish_change(Relation relation) {
  assert(!lock_order::holds_latch());
  flush_if_due();
  if (changes_++ % kChangesBetweenReclaims != 0) return;
  if (changes_ >= kManyChanges) large_change_in_ = GetCurrentSubTransactionId();
  if (changes_ > 1) {
    prune_step(relation, table_);
  } else {
    prune_some(relation, table_);
  }
  sweep_if_worthwhile(relation, table_);
  help_processor(relation, table_);
}

void Writer::flush_if_due() {
  if (records_.size() >= kFlushSize) large_change_in_ = GetCurrentSubTransactionId();
  if (records_.size() >= kFlushSize || is_past_last_flush()) flush();
}

void Writer::flush() {
  if (append_log(file_, table_, records_, newest_xid_)) wake_processor();
}

void Writer::flush_all(std::span<Writer* const> writers) {
  SmallVector<LogAppend, kUsualTableCount> appends(memory_in(TopTransactionContext));
  Xid newest_xid = InvalidTransactionId;
  for (Writer* writer : writers) {
    if (writer->records_.empty()) continue;
    appends.push_back({&writer->file_, &writer->table_, &writer->records_});
    newest_xid = newer_of(newest_xid, writer->newest_xid_);
  }
  if (append_logs({appends.data(), appends.size()}, newest_xid)) wake_processor();
}

void Writer::log_open(Relation relation, PartitionId partition, const Layout& layout) {
  if (!logged_)
    return cover_temporary_partitions(RelationGetSmgr(relation), index_of(partition) + 1);
  cover_partitions(file_, table_, index_of(partition) + 1);
  // After a rewrite, records of the partition's earlier rows may still be in this writer's buffer.
  flush();
  LogBuffer record(memory_in(CurrentMemoryContext));
  record.add_open({InvalidTransactionId, BatchKind::kFrozen, 0}, partition, layout);
  if (append_log(file_, table_, record, InvalidTransactionId)) wake_processor();
}

}  // namespace mmrel
