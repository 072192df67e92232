// A table's horizon: every snapshot that can read the table sees the transactions before it.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "storage/procarray.h"
#include "utils/snapmgr.h"
}

namespace mmrel {

// The relation to pass when asking the server for a horizon. The server assumes that nobody else
// sees the rows of a relation that this transaction made. But the target of a rewrite receives
// versions that other snapshots need, so it uses the global horizon.
inline Relation horizon_relation(Relation table) {
  return OidIsValid(table->rd_rel->relrewrite) ? nullptr : table;
}

inline TransactionId horizon_of(Relation table) {
  return GetOldestNonRemovableTransactionId(horizon_relation(table));
}

// Cheaper than horizon_of, because it usually answers from the last snapshot.
inline bool is_behind_horizon(Relation table, TransactionId xid) {
  return GlobalVisCheckRemovableXid(horizon_relation(table), xid);
}

}  // namespace mmrel
