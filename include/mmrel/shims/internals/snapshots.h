// Direct changes to snapshots and to the server's state behind them.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "access/genam.h"
#include "access/xlogutils.h"
}

namespace mmrel {

// Hides all of this transaction's changes from a catalog scan that has just begun. That affects no
// other scan, because the scan has its own copy of the catalog snapshot.
inline void hide_own_changes(SysScanDesc scan) {
  if (!HistoricSnapshotActive()) scan->snapshot->curcid = FirstCommandId;
}

// A copy of the statement's snapshot that sees all of this transaction's changes, those of the
// running command too. It shares the original's lists of xids, so it must not outlast the
// statement.
inline SnapshotData snapshot_with_own_changes() {
  assert(IsolationUsesXactSnapshot() || ActiveSnapshotSet());
  SnapshotData snapshot =
      *(IsolationUsesXactSnapshot() ? GetTransactionSnapshot() : GetActiveSnapshot());
  snapshot.curcid = GetCurrentCommandId(false) + 1;
  return snapshot;
}

// For the startup process. The server's lookups of xids assume that all transactions before this
// horizon have ended. A backend sets the horizon with each snapshot, but the startup process takes
// none.
inline void set_lookup_horizon(TransactionId horizon) {
  assert(InRecovery);
  RecentXmin = TransactionXmin = horizon;
}

}  // namespace mmrel
