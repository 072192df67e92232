// Tells hot standbys how far one table has been pruned. Thread-safe.
//
// A notice is logged only when standbys need it: before a slot or a tag is used again, and before
// an order is saved that lacks the pruned rows.
#pragma once

#include "mmrel/recovery/stored_table.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {

class StandbyNotices {
 public:
  StandbyNotices(const StoredTable& table, const TableFile& file) : table_(table), file_(file) {}

  // Remembers that rows are being pruned to this horizon.
  void note_pruned(Xid horizon);
  // Logs a notice of this kind with the remembered horizon, unless standbys do not need one.
  void announce(NoticeKind kind);

 private:
  const StoredTable& table_;
  const TableFile& file_;
  // The latest horizon that rows were pruned to. Cleared once standbys have been told to prune too.
  std::atomic<Xid> pruned_horizon_{InvalidTransactionId};
  std::atomic<Xid> announced_horizon_{InvalidTransactionId};
};

}  // namespace mmrel
