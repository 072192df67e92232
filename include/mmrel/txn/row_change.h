// Inserting, updating and deleting rows, in memory and in the log.
//
// There is a value for each column of the writer's layout.
#pragma once

#include "mmrel/storage/history.h"
#include "mmrel/txn/claim.h"
#include "mmrel/txn/writer.h"

namespace mmrel {

using Values = std::span<const Value>;

RowId insert_row(Relation relation, Writer& writer, Values values, const Change& change);

// The new row of a move. Its `kept` columns, ascending, are large values that `source` has too;
// they are not logged again if its partition has room. If there are any, the move must not change a
// column that the layout of `source` lacks.
RowId insert_moved_row(Relation relation, Writer& writer, Values values, Stamp stamp, RowId source,
                       std::span<const uint16_t> kept);

// An insertion that may be taken back within its transaction. It is logged when it is confirmed.
RowId insert_speculatively(Relation relation, Writer& writer, Values values, Stamp stamp,
                           uint32_t token);
void confirm_speculation(Relation relation, Writer& writer, RowId row, Values values);
void cancel_speculation(Writer& writer, RowId row);

// Deletes a row that nobody else can reach yet, or says that it has moved to `forward`.
void end_new_row(Relation relation, Writer& writer, RowId row, Stamp stamp,
                 std::optional<RowId> forward);

// The version that an update or a delete is to replace.
struct Target {
  VersionId version;
  CommandId command;
  LockWaitPolicy wait_policy;
  // The transaction's snapshot does not see the version, so a serialization failure is due.
  bool too_new;
};

struct Update {
  VersionId version;
  LockMode mode;
  bool moved;
  bool changes_summary;
};

TM_Result update_row(Relation relation, Writer& writer, const Target& target, Values values,
                     Update& update, TM_FailureData& failure);
TM_Result delete_row(Relation relation, Writer& writer, const Target& target, EndCause cause,
                     TM_FailureData& failure);

}  // namespace mmrel
