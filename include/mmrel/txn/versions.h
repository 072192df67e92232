// Making and ending versions of rows, in memory and in the log. A statement's writes go through
// access/table/row_write.h, which does the rest.
//
// Every `values` argument has a value for each column of the writer's layout.
#pragma once

#include "mmrel/storage/history.h"
#include "mmrel/txn/lock_request.h"
#include "mmrel/txn/writer.h"

namespace mmrel {

using Values = std::span<const Value>;

RowId insert_version(Relation relation, Writer& writer, Values values, const Change& change);

// Inserts the new row of a move. The `kept` columns, in ascending order, hold large values that
// `source` has too. They are not logged again if the partition of `source` has room for the new
// row. If any are kept, the move must not change a column that the layout of `source` lacks.
RowId insert_moved_version(Relation relation, Writer& writer, Values values, Stamp stamp,
                           RowId source, std::span<const uint16_t> kept);

// An insertion for ON CONFLICT, which its transaction may cancel. It is logged when it is
// confirmed.
RowId insert_speculative_version(Relation relation, Writer& writer, Values values, Stamp stamp,
                                 uint32_t token);
void confirm_speculation(Relation relation, Writer& writer, RowId row, Values values);
void cancel_speculation(Writer& writer, RowId row);

// Deletes a row that nobody else can reach yet, or marks it as moved to `forward`.
void end_new_version(Relation relation, Writer& writer, RowId row, Stamp stamp,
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

TM_Result replace_version(Relation relation, Writer& writer, const Target& target, Values values,
                          Update& update, TM_FailureData& failure);
TM_Result end_version(Relation relation, Writer& writer, const Target& target, EndCause cause,
                      TM_FailureData& failure);

}  // namespace mmrel
