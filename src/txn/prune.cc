#include "mmrel/pg/horizon.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/xact_status.h"

namespace mmrel {
namespace {

// Finding the horizon takes a lock that all backends share, so short transactions share one prune.
constexpr Xid kPruneEvery = 16;
// The work of one step, in rows. Visiting a partition counts as several.
constexpr size_t kRowsPerStep = 8192;
constexpr size_t kRowsPerVisit = 16;

// The xid that the horizon has to pass before the row can be pruned further.
std::optional<Xid> awaited_xid(const Row& row) {
  if (!row.live()) return std::nullopt;
  if (row.header().commit_state != CommitState::kFrozen) return row.header().stamp.xid;
  if (const Note* note = row.header().notes()) return Xid{note->stamp.xid};
  return std::nullopt;
}

// What to do about the partitions that seem to have nothing to prune, without their latches.
enum class Settled : uint8_t { kSkip, kVisit };

class Pruner {
 public:
  Pruner(Relation relation, Table& table)
      : relation_(relation), table_(table), horizon_(horizon_of(relation)) {}
  Pruner(Table& table, Xid horizon) : table_(table), horizon_(horizon) {}

  Xid horizon() const { return horizon_; }

  void prune_queued(size_t most_rows) {
    Segment& rows = table_.rows;
    const auto due = [&](Xid xid) { return precedes(xid, horizon_); };
    for (Partition* partition = nullptr;
         rows_seen_ < most_rows && (partition = rows.take_for_pruning(due));) {
      rows_seen_ += kRowsPerVisit;
      prune(*partition, [&](const PartitionGuard& guard, std::optional<Xid> awaited) {
        rows.finish_pruning(guard, awaited);
      });
      CHECK_FOR_INTERRUPTS();
    }
  }

  void prune_all(Settled settled) {
    prune_queued(SIZE_MAX);
    table_.rows.for_each_partition([&](Partition& partition) {
      CHECK_FOR_INTERRUPTS();
      if (!partition.awaits_pruning() && settled == Settled::kSkip) return;
      prune(partition, [](const PartitionGuard& /*guard*/, std::optional<Xid> /*awaited*/) {});
    });
  }

  // Calls finish(guard, xid to wait for) without releasing the latch after the last slot.
  template <typename Finish>
  void prune(Partition& partition, Finish finish) {
    std::optional<Xid> awaited;
    for (size_t slot = 0;; statuses_.resolve_pending()) {
      const PartitionGuard guard(partition);
      if (partition.note_bytes() > 0) table_.standbys.note_pruned(horizon_);
      while ((slot = partition.next_pending(guard, slot)) < kMaxSlots &&
             prune_slot(Row(guard, static_cast<SlotId>(slot)), awaited)) {
        slot++;
      }
      if (slot < kMaxSlots) continue;
      // A slot that was already pruned may have changed while the latch was released.
      if (!awaited && partition.next_pending(guard, 0) < kMaxSlots) awaited = horizon_;
      finish(guard, awaited);
      break;
    }
    if (relation_ != nullptr) count_reclaimed(relation_, table_, std::exchange(removed_, 0));
  }

 private:
  // False if a transaction's status has to be looked up first.
  bool prune_slot(Row row, std::optional<Xid>& awaited) {
    const size_t before = row.header().undo_count;
    rows_seen_ += 1 + before;
    const bool settled = settle(row, statuses_);
    if (settled && row.live()) prune_row(row, horizon_);
    removed_ += before - row.header().undo_count;
    if (!settled) return false;

    const std::optional<Xid> xid = awaited_xid(row);
    if (!xid) row.mark_settled();
    if (xid && (!awaited || precedes(*xid, *awaited))) awaited = xid;
    return true;
  }

  Relation relation_ = nullptr;  // for its statistics
  Table& table_;
  Xid horizon_;
  XactStatusCache statuses_;
  size_t rows_seen_ = 0;
  size_t removed_ = 0;  // old versions; a row counts when it is swept
};

bool is_due(Relation relation, const Table& table, Xid slack) {
  const std::optional<Xid> xid = table.rows.next_to_prune();
  return xid && precedes(*xid + slack, RecentXmin) && is_behind_horizon(relation, *xid);
}

}  // namespace

void prune_row(Row& row, Xid horizon) {
  assert(row.live());
  row.for_each_lock([&](LockNote& lock) {
    if (precedes(lock.stamp.xid, horizon)) row.drop_note(lock);
  });
  if (const EndNote* end = row.end(); end != nullptr && precedes(end->stamp.xid, horizon)) {
    row.kill();
    return;
  }

  // In a settled row, whatever is older than the horizon has committed.
  const auto seen_by_all = [&](Xid xid, CommitState commit_state) {
    return commit_state == CommitState::kFrozen || precedes(xid, horizon);
  };
  UndoNote* older = row.newest_undo();
  if (seen_by_all(row.header().stamp.xid, row.header().commit_state)) {
    row.header().commit_state = CommitState::kFrozen;
  } else {
    while (older != nullptr && !seen_by_all(older->stamp.xid, older->commit_state)) {
      older = static_cast<UndoNote*>(older->next);
    }
    if (older == nullptr) return;
    older->commit_state = CommitState::kFrozen;
    older = static_cast<UndoNote*>(older->next);
  }
  if (older != nullptr) row.forget_from(*older);
}

void prune_some(Relation relation, Table& table) {
  if (is_due(relation, table, kPruneEvery)) Pruner(relation, table).prune_queued(kRowsPerStep);
}

void prune_step(Relation relation, Table& table) {
  if (is_due(relation, table, 0)) Pruner(relation, table).prune_queued(kRowsPerStep);
}

void prune_due(Relation relation, Table& table) {
  if (is_due(relation, table, 0)) Pruner(relation, table).prune_queued(SIZE_MAX);
}

Xid prune_all(Relation relation, Table& table) {
  Pruner pruner(relation, table);
  pruner.prune_all(Settled::kVisit);
  return pruner.horizon();
}

void prune_all(Table& table, Xid horizon) { Pruner(table, horizon).prune_all(Settled::kVisit); }

// This does not ask is_due, whose shortcut is held back by the transactions of other databases.
void prune_leftovers(Relation relation, Table& table) {
  Pruner pruner(relation, table);
  const uint32_t rollbacks = table.sweep.rollbacks;
  if (rollbacks == table.sweep.pruned_rollbacks) return pruner.prune_queued(SIZE_MAX);
  pruner.prune_all(Settled::kSkip);
  table.sweep.pruned_rollbacks = rollbacks;
}

}  // namespace mmrel
