// Writing one row. Each function does all that a write takes, apart from its index entries: the
// change in memory and in the log, the record for logical decoding, the check for serialization
// conflicts, and the statistics.
//
// Afterwards the slot names the new version.
#pragma once

#include "mmrel/txn/versions.h"

namespace mmrel {

// `options` are the server's TABLE_INSERT_ flags.
void insert_row(Relation relation, TupleTableSlot* slot, CommandId command, int options);

// For ON CONFLICT. Other transactions wait on the token until the row is kept or discarded.
void insert_row_speculatively(Relation relation, TupleTableSlot* slot, CommandId command,
                              uint32 token);
void keep_speculative_row(Relation relation, TupleTableSlot* slot);
void discard_speculative_row(Relation relation, TupleTableSlot* slot);

// The version that a statement wants to replace or delete.
struct RowToChange {
  VersionId version;
  CommandId command;
  LockWaitPolicy wait_policy;
  // If this is set and does not see the version, the result is TM_Updated.
  Snapshot crosscheck = InvalidSnapshot;
};

// These change nothing unless the result is TM_Ok, and otherwise fill in `failure` as heap does.
TM_Result update_row(Relation relation, const RowToChange& row, TupleTableSlot* slot,
                     Update& update, TM_FailureData& failure);
TM_Result delete_row(Relation relation, const RowToChange& row, EndCause cause,
                     TM_FailureData& failure);

}  // namespace mmrel
