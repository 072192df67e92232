#include "mmrel/table/standby_notices.h"

namespace mmrel {

// Ignores a table that only its own transaction sees, whose horizon takes no account of other
// snapshots.
void StandbyNotices::note_pruned(Xid horizon) {
  Xid noted = pruned_horizon_;
  while (table_.is_visible_to_all && (!TransactionIdIsValid(noted) || precedes(noted, horizon)) &&
         !pruned_horizon_.compare_exchange_weak(noted, horizon)) {
  }
}

// The horizon counts as announced only once it is in the WAL. Otherwise another backend could skip
// its own notice, and log a change ahead of this one.
void StandbyNotices::announce(NoticeKind kind) {
  assert(kind == NoticeKind::kPruned || kind == NoticeKind::kSorted || kind == NoticeKind::kSwept);
  Xid horizon = pruned_horizon_;
  const bool has_new_horizon = TransactionIdIsValid(horizon) &&
                               (kind != NoticeKind::kPruned || horizon != announced_horizon_);
  if (!table_.is_visible_to_all || !file_.permanent ||
      (!has_new_horizon && kind != NoticeKind::kSwept))
    return;
  log_notice(kind, file_.locator, horizon);
  announced_horizon_ = horizon;
  if (kind != NoticeKind::kPruned)
    pruned_horizon_.compare_exchange_strong(horizon, InvalidTransactionId);
}

}  // namespace mmrel
