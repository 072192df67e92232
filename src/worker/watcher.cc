#include "mmrel/worker/watcher.h"

#include "mmrel/table/registry.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/xlog.h"
#include "storage/procarray.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr TimestampTz kLookInterval = TimestampTz{1000} * TableWatcher::kMillisecondsBetweenLooks;
// After a fruitless look at a large table comes a pause this many times as long.
constexpr int kPausePerLook = 100;
// While the horizon stands still, the pause between calls of the sweeper doubles this often.
constexpr int kMostDoublings = 5;

Xid global_horizon() { return GetOldestNonRemovableTransactionId(nullptr); }

// ROLLBACK PREPARED calls no callback, so any end of a prepared transaction counts as a rollback.
void note_end_of_prepared(SweepState& sweep) {
  Xid xid = sweep.large_prepared;
  if (TransactionIdIsValid(xid) && precedes(xid, global_horizon()) &&
      sweep.large_prepared.compare_exchange_strong(xid, InvalidTransactionId)) {
    sweep.rollbacks++;
  }
}

// Leftovers that outlast a call are needed by some transaction. The global horizon usually moves
// when that ends, but not if another database holds it back too.
void call_sweeper_if_due(Table& table, TimestampTz now) {
  WatchState& watch = table.workers.watch;
  if (const Xid horizon = global_horizon(); std::exchange(watch.horizon, horizon) != horizon)
    watch.calls = 0;
  if (now < watch.called_at + (kLookInterval << watch.calls)) return;
  watch.calls = static_cast<uint8_t>(std::min(watch.calls + 1, kMostDoublings));
  watch.called_at = now;
  table.workers.has_leftovers = true;
  table.workers.awaits_sweeper = table.relation_oid;
}

bool is_amid_step(SweepState& sweep) {
  if (!sweep.lock.try_acquire()) return true;
  sweep.lock.release();
  return false;
}

// Returns whether the table should get another look. The budget is for squeezing.
bool look_at(Table& table, size_t& budget) {
  WatchState& watch = table.workers.watch;
  const TimestampTz start = GetCurrentTimestamp();
  if (start < watch.next_look_at) return true;

  const bool sweeps = !RecoveryInProgress() && table.mirror == nullptr;
  if (sweeps) note_end_of_prepared(table.sweep);
  const uint64_t log_end = end_of_log(table);
  // A sweep may free only slots, which the account does not show. It resets the dead bytes first.
  const size_t bytes =
      table.account.bytes() + table.account.swapped_bytes() + table.rows.dead_bytes();
  const Xid next_to_prune = table.rows.next_to_prune().value_or(InvalidTransactionId);
  const bool was_written = std::exchange(watch.log_end, log_end) != log_end;
  const bool was_resized = std::exchange(watch.bytes, bytes) != bytes;
  const bool was_pruned = std::exchange(watch.next_to_prune, next_to_prune) != next_to_prune;
  const bool was_rolled_back = sweeps && has_unpruned_rollback(table);
  if (!was_written && !was_resized && !was_pruned && !was_rolled_back && !watch.is_unfinished)
    return false;

  watch.is_unfinished = was_written || is_amid_step(table.sweep);
  if (was_written && (was_pruned || !TransactionIdIsValid(next_to_prune)) && !was_rolled_back) {
    // Its writers are reclaiming.
    watch.calls = 0;
  } else if (sweeps && has_leftovers(table)) {
    watch.is_unfinished = true;
    call_sweeper_if_due(table, start);
  }
  const size_t budget_before = budget;
  watch.is_unfinished |= table.rows.squeeze_quiet(budget);
  if (budget == budget_before)
    watch.next_look_at = start + (GetCurrentTimestamp() - start) * kPausePerLook;
  return watch.is_unfinished;
}

}  // namespace

bool TableWatcher::advance() {
  if (GetCurrentTimestamp() < next_round_at_) return true;
  bool is_unfinished = false;
  size_t budget = Segment::kSqueezeBudget;
  for (std::optional<FileKey> key; (key = next_table(key));) {
    CHECK_FOR_INTERRUPTS();
    Table* table = pin_table(*key);
    if (table == nullptr) continue;
    if (table->open_state == OpenState::kRows) is_unfinished |= look_at(*table, budget);
    unpin_table(*table);
  }
  next_round_at_ = GetCurrentTimestamp() + kLookInterval;
  return is_unfinished;
}

}  // namespace mmrel
