// Which transactions every snapshot sees, as far as one table is concerned.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "storage/procarray.h"
#include "utils/snapmgr.h"
}

namespace mmrel {

// The server takes it that nobody else sees the rows of a relation made by this transaction. The
// target of a rewrite, though, receives versions that others' snapshots need.
inline Relation judged_by(Relation table) {
  return OidIsValid(table->rd_rel->relrewrite) ? nullptr : table;
}

inline TransactionId horizon_of(Relation table) {
  return GetOldestNonRemovableTransactionId(judged_by(table));
}

// Cheaper than horizon_of, as it mostly answers from the last snapshot.
inline bool is_behind_horizon(Relation table, TransactionId xid) {
  return GlobalVisCheckRemovableXid(judged_by(table), xid);
}

}  // namespace mmrel
