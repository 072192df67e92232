#include "mmrel/access/table/shrink.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/pg/tid.h"
#include "mmrel/recovery/compaction.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/storage/key_set.h"
#include "mmrel/table/open.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "catalog/storage.h"
#include "postmaster/autovacuum.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
}

namespace mmrel {
namespace {

// Fewer pages than this are worth neither a worker nor a wait for the lock.
constexpr size_t kManyPages = 128;
constexpr Seconds kIdleSeconds = 2;
// A manual VACUUM gives back this share of a file. Unless TIDs go too, as with heap, it leaves the
// pages that even a small table's log will fill again, since the lock may cancel a standby's query.
constexpr size_t kVacuumShare = 16;
constexpr size_t kPagesOfSmallLog = 64;
// For the root, the directory and the ends of the log.
constexpr size_t kOverheadPages = 8;

constexpr int kLockAttempts = 100;
constexpr long kMillisecondsBetweenAttempts = 10;

// One more than the last partition that has a row, even a dead one. For absent partitions it goes
// by the directory.
size_t filled_end(const Table& table) {
  const size_t stored = table.backlog.filled_partitions;
  if (table.open_state != OpenState::kRows) return stored;
  size_t end = table.rows.occupied_end();
  for (; end > 0; end--) {
    const Partition& partition = table.rows.partition(static_cast<PartitionId>(end - 1));
    if (partition.absent() ? end <= stored : partition.used_count() > 0) break;
  }
  return end;
}

// The memory of what goes into images besides frames and large values.
size_t spilled_and_key_bytes(const Segment& rows) {
  size_t bytes = 0;
  rows.for_each_partition([&](const Partition& partition) { bytes += partition.spilled_bytes(); });
  for (KeySet* set = rows.first_key_set(); set != nullptr; set = set->next) {
    if (!set->hold()) continue;
    bytes += set->bytes();
    set->release_hold();
  }
  return bytes;
}

// About as many pages as the rows would take in new images, or more. The file learns of deletions
// only in a pass, and of shorter values only in a table checkpoint, so memory may know better.
size_t pages_for_rows(const Table& table) {
  const size_t used = table.space.used_count();
  const size_t least = table.rows.open_count() * kFrameSize + table.rows.large_bytes();
  if (!table.is_loaded() || least / BLCKSZ >= used) return used;
  return std::min(used, (least + spilled_and_key_bytes(table.rows)) / BLCKSZ + kOverheadPages);
}

bool has_stale_images(const Table& table) {
  const size_t stored = (table.backlog.image_bytes + table.backlog.bin_bytes) / BLCKSZ;
  return stored > pages_for_rows(table) * 3 / 2;
}

// Whether the file has lately needed over half of its pages. That tells nothing while it still has
// many rows that are gone from memory.
bool is_busy(const Table& table) {
  return seconds_now() < racy_load(table.space.crowded_at) + kIdleSeconds &&
         !has_stale_images(table) && filled_end(table) * 2 >= table.backlog.filled_partitions;
}

size_t needless_pages(const Table& table) {
  const size_t needed = std::max(pages_for_rows(table), filled_end(table) * kBlocksPerPartition);
  return std::max(racy_load(table.space.file_end), needed) - needed;
}

// As heap's failsafe. The lock for a truncation takes an xid, and there may be none left until
// VACUUM has frozen this table.
bool is_near_wraparound(Relation relation) {
  const double age = static_cast<int32>(ReadNextTransactionId() - relation->rd_rel->relfrozenxid);
  return age > std::max<double>(vacuum_failsafe_age, autovacuum_freeze_max_age * 1.05);
}

// Shrinking opens the rows, and loads empty partitions one at a time. VACUUM must not fail for
// that. An unsorted log would make it load the partitions that the log changes.
bool can_open_empty_end(Table& table) {
  const bool is_open = table.open_state == OpenState::kRows;
  if (!is_open && table.backlog.log_bytes > 0) return false;
  if (table.is_loaded() || table.account.may_swap()) return true;
  const size_t bytes =
      2 * (kFrameSize + (is_open ? 0 : table.backlog.partitions * sizeof(Partition)));
  const LimitUsage usage = table.account.tightest_limit(bytes);
  return usage.used + bytes < usage.limit;
}

// Makes the empty partitions at the end vacant. After a restart they are absent, and then sealed.
void vacate_empty_end(Relation relation, Table& table) {
  const size_t filled = filled_end(table);
  bool is_sealed = false;
  for (size_t id = filled; id < table.rows.occupied_end(); id++) {
    CHECK_FOR_INTERRUPTS();
    is_sealed |=
        ensure_resident(table, table.rows.partition(static_cast<PartitionId>(id))).sealed();
  }
  if (is_sealed) {
    make_room(relation, table);
    if (table.rows.has_sealed()) sweep(relation, table);
  }
  table.rows.close_empty_end();
}

// Calls step(), under the sort gate, until it returns false. False if someone waits for the lock.
template <typename Step>
bool repeat_unless_awaited(Relation relation, Table& table, Step step) {
  for (bool goes_on = true; goes_on;) {
    if (LockHasWaitersRelation(relation, ShareUpdateExclusiveLock)) return false;
    table.sort_gate.hold([&] { goes_on = step(); });
  }
  return true;
}

// Returns the number of pages that can then be cut off. The horizon ends the passes even while
// others go on writing.
size_t free_end(Relation relation, Table& table) {
  const TableFile file = TableFile::of(relation);
  const Xid horizon = horizon_of(relation);
  const auto pass = [&](Checkpoints checkpoints) {
    return repeat_unless_awaited(relation, table,
                                 [&] { return run_pass(file, table, horizon, checkpoints); });
  };
  if (!pass(Checkpoints::kDue) || (has_stale_images(table) && !pass(Checkpoints::kAll))) return 0;
  vacate_empty_end(relation, table);

  size_t gain = 0;
  const bool is_compact = repeat_unless_awaited(relation, table, [&] {
    const bool has_moved = compact_file(relation, table);
    const size_t pages = racy_load(table.space.file_end);
    gain = pages - std::min(pages, pages_to_keep(table));
    return has_moved;
  });
  return is_compact ? gain : 0;
}

// Neither the lock nor the gate is waited for, since writers would wait meanwhile.
bool try_to_truncate(Relation relation, Table& table) {
  if (!ConditionalLockRelation(relation, AccessExclusiveLock)) return false;
  bool is_done = false;
  table.sort_gate.hold_if_free([&] {
    truncate_file(relation, table);
    is_done = true;
  });
  UnlockRelation(relation, AccessExclusiveLock);
  return is_done;
}

void shrink_temporary_file(Relation relation, Table& table) {
  table.rows.close_empty_end();
  const auto pages = static_cast<BlockNumber>(std::max<size_t>(pages_for_tids(table), 1));
  if (RelationGetNumberOfBlocks(relation) > pages) RelationTruncate(relation, pages);
}

}  // namespace

bool is_shrink_due(const Table& table) {
  const size_t pages = racy_load(table.space.file_end);
  return pages >= kManyPages && table.open_state == OpenState::kRows && table.mirror == nullptr &&
         !is_busy(table) && needless_pages(table) >= std::max(pages / 2, kManyPages);
}

bool is_shrink_worthwhile(Relation relation, const Table& table) {
  if (RelationUsesLocalBuffers(relation)) return true;
  const size_t least = racy_load(table.space.file_end) / kVacuumShare;
  const bool has_fewer_tids = filled_end(table) < table.backlog.partitions;
  return needless_pages(table) >= std::max(least, has_fewer_tids ? 1 : kPagesOfSmallLog);
}

void shrink_file(Relation relation, Table& table) {
  assert(CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, false));
  if (RelationUsesLocalBuffers(relation)) return shrink_temporary_file(relation, table);
  if (is_near_wraparound(relation) || !can_open_empty_end(table)) return;
  open_table(relation);
  const size_t gain = free_end(relation, table);
  if (gain == 0) return;

  for (int attempts = gain >= kManyPages ? kLockAttempts : 1; !try_to_truncate(relation, table);) {
    if (--attempts == 0 || LockHasWaitersRelation(relation, ShareUpdateExclusiveLock)) return;
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    kMillisecondsBetweenAttempts, WAIT_EVENT_VACUUM_TRUNCATE);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
  }
}

}  // namespace mmrel
