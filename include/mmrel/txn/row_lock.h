// Row locks. They are notes on the row, so they last through updates in place, and are copied when
// the row moves. Shared locks may be in a read set instead. They reach the log only when their
// transaction is prepared.
#pragma once

#include "mmrel/txn/lock_request.h"
#include "mmrel/txn/writer.h"

namespace mmrel {

// What to do about a version that a committed transaction has replaced.
enum class IfReplaced : uint8_t { kFail, kLockLatest };

// On return, `version` is the version that the result refers to.
TM_Result lock_row(Relation relation, Writer& writer, VersionId& version, LockMode mode,
                   const LockOptions& options, IfReplaced if_replaced, TM_FailureData& failure);

// Adds a record for each lock that this transaction holds in the table.
void log_row_locks(Writer& writer);

}  // namespace mmrel
