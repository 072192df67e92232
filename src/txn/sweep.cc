#include "mmrel/pg/horizon.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/sweep_step.h"

extern "C" {
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

// A sweep visits every index entry, so it waits until this share of the table is dead.
constexpr size_t kDeadShare = 8;
// A worker, for which no statement waits, sweeps leftovers from this share on.
constexpr size_t kLeftoverShare = 128;
// Fewer dead bytes than this are not worth starting a worker.
constexpr size_t kMinDeadForWorker = size_t{256} * 1024;
// Without on-disk indexes, writers sweep a smaller table sooner than a worker starts.
constexpr size_t kMinPartitionsForSweeper = 256;
// Writers take steps themselves when the sweeper has taken none for this long.
constexpr int kPatienceMilliseconds = 50;
// A worker waits for the scans that keep it from freeing slots, in naps.
constexpr int kMostNaps = 20;
constexpr long kNapMicroseconds = 5000;
// About as many row versions as a heap page holds.
constexpr size_t kVersionsPerPage = 200;

bool has_enough_dead_rows(const Table& table) {
  return table.rows.dead_bytes() >= std::max(table.rows.frame_bytes(), 2 * kFrameSize) / kDeadShare;
}

void leave_steps_to_sweeper(Table& table) {
  table.sweep.left_to_sweeper_until =
      TimestampTzPlusMilliseconds(GetCurrentTimestamp(), kPatienceMilliseconds);
}

void call_sweeper(Relation relation, Table& table) {
  if (table.workers.awaits_sweeper.exchange(RelationGetRelid(relation)) == InvalidOid)
    wake_processor();
}

bool is_worth_a_worker(const Table& table) {
  return table.rows.open_count() >= kMinPartitionsForSweeper && table.is_visible_to_all &&
         settings().recovery_processor;
}

// Takes a step, unless another process is taking one or has left `phase`. True if it took one, and
// another could follow.
bool try_step(Relation relation, Table& table, SweepPhase phase, SweepPermit permit) {
  if (!table.sweep.lock.try_acquire()) return false;
  const bool may_go_on = table.sweep.phase == phase && sweep_step(relation, table, permit);
  table.sweep.lock.release();
  return may_go_on;
}

// Takes steps until the sweep with this number has ended or has to wait, or until goes_on() is
// false. `indexes` is null if there are no on-disk indexes. The caller's lock on the table keeps
// out other passes over those, and their concurrent builds.
template <typename GoesOn>
void run_sweeps(Relation relation, Table& table, uint64_t last, DiskIndexes* indexes,
                GoesOn goes_on) {
  SweepState& state = table.sweep;
  for (bool is_erased_on_disk = false;;) {
    CHECK_FOR_INTERRUPTS();
    state.lock.acquire();
    const bool may_go_on = sweep_step(
        relation, table,
        {.may_begin = state.count < last,
         .is_erased_on_disk = indexes == nullptr || std::exchange(is_erased_on_disk, false),
         .may_list_locks = true});
    const SweepPhase phase = state.phase;
    state.lock.release();

    if (indexes != nullptr && phase == SweepPhase::kErasingOnDisk) {
      indexes->erase_condemned(table.rows);
      is_erased_on_disk = true;
    } else if (!may_go_on || state.count > last || !goes_on()) {
      return;
    } else {
      reach(TestPoint::kSweepStepped);
    }
  }
}

template <typename GoesOn>
void run_sweeps(Relation relation, Table& table, uint64_t last, GoesOn goes_on) {
  const DiskEntries entries = disk_entries_of(relation);
  if (entries == DiskEntries::kNone) {
    run_sweeps(relation, table, last, nullptr, goes_on);
  } else if (entries == DiskEntries::kErasable &&
             ConditionalLockRelation(relation, ShareUpdateExclusiveLock)) {
    in_new_context("mmrel sweep", [&] {
      as_owner_of(relation, [&] {
        DiskIndexes indexes(relation, GetAccessStrategy(BAS_VACUUM));
        run_sweeps(relation, table, last, &indexes, goes_on);
        indexes.recycle_pages();
        indexes.close();
      });
    });
    UnlockRelation(relation, ShareUpdateExclusiveLock);
  }
}

// For a worker, which holds ShareUpdateExclusiveLock.
void run_sweeps_in_background(Relation relation, Table& table, uint64_t last) {
  run_sweeps(relation, table, last, [&] {
    leave_steps_to_sweeper(table);
    return !LockHasWaitersRelation(relation, ShareUpdateExclusiveLock);
  });
}

}  // namespace

// Freeing touches no index on disk, and writers are the first to learn that it may begin, so it is
// always theirs.
void sweep_if_worthwhile(Relation relation, Table& table) {
  SweepState& state = table.sweep;
  if (const SweepPhase phase = state.phase; phase >= SweepPhase::kAwaitingScans)
    try_step(relation, table, phase, {});

  const SweepPhase phase = state.phase;
  const bool begins = phase == SweepPhase::kIdle;
  if (begins ? !has_enough_dead_rows(table)
             : phase >= SweepPhase::kAwaitingScans ||
                   GetCurrentTimestamp() < state.left_to_sweeper_until) {
    return;
  }
  const DiskEntries entries = disk_entries_of(relation);
  if (entries == DiskEntries::kErasable) {
    if (!begins || table.rows.dead_bytes() >= kMinDeadForWorker) call_sweeper(relation, table);
  } else if (entries == DiskEntries::kNone &&
             try_step(relation, table, phase, {.may_begin = begins, .is_erased_on_disk = true}) &&
             is_worth_a_worker(table)) {
    if (begins) leave_steps_to_sweeper(table);
    call_sweeper(relation, table);
  }
}

void sweep_in_background(Relation relation, Table& table) {
  leave_steps_to_sweeper(table);
  prune_due(relation, table);
  const bool begins = table.sweep.phase == SweepPhase::kIdle && has_enough_dead_rows(table);
  run_sweeps_in_background(relation, table, table.sweep.count + (begins ? 1 : 0));
}

bool has_leftovers(const Table& table) {
  return has_unpruned_rollback(table) ||
         table.rows.garbage_bytes() >=
             std::max(kMinDeadForWorker,
                      (table.account.bytes() + table.account.swapped_bytes()) / kLeftoverShare);
}

void reclaim_leftovers(Relation relation, Table& table) {
  prune_leftovers(relation, table);
  const bool begins = table.rows.dead_bytes() > 0 && has_leftovers(table);
  const uint64_t last = table.sweep.count + (begins ? 1 : 0);
  for (int naps = 0; !LockHasWaitersRelation(relation, ShareUpdateExclusiveLock); naps++) {
    run_sweeps_in_background(relation, table, last);
    if (table.sweep.phase != SweepPhase::kAwaitingScans || naps == kMostNaps) return;
    pg_usleep(kNapMicroseconds);
  }
}

// A sweep that is under way may have passed some dead rows by, so another follows it.
void sweep(Relation relation, Table& table) {
  run_sweeps(relation, table, table.sweep.count + 1, [] { return true; });
}

void sweep(Relation relation, Table& table, DiskIndexes& indexes) {
  run_sweeps(relation, table, table.sweep.count + 1, &indexes, [] { return true; });
}

void make_room(Relation relation, Table& table) {
  if (table.rows.has_sealed() && disk_entries_of(relation) == DiskEntries::kNone) {
    table.standbys.announce(NoticeKind::kSwept);
    table.rows.unseal_all();
    return;
  }
  prune_step(relation, table);
  sweep_if_worthwhile(relation, table);
}

// Reports a page's worth of versions at a time. Heap reclaims nothing until a page is full, so its
// n_dead_tup is exact after small changes, and this gives the same.
void count_reclaimed(Relation relation, Table& table, size_t versions) {
  if (versions == 0 || (table.sweep.uncounted_reclaims += versions) < kVersionsPerPage) return;
  const size_t count = std::min<size_t>(table.sweep.uncounted_reclaims.exchange(0), INT_MAX);
  pgstat_update_heap_dead_tuples(relation, static_cast<int>(count));
}

}  // namespace mmrel
