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

// The columns, in ascending order, whose large values a move leaves as they are.
struct KeptValues {
  // These are not logged again if the old row's partition has room for the new row. None if the
  // move changes a column that the old row's layout lacks.
  std::span<const uint16_t> unlogged;
  // These are not copied: the new values are the old row's own bytes.
  std::span<const uint16_t> shared;
};

// Inserts the new row of a move.
RowId insert_moved_version(Relation relation, Writer& writer, Values values, Stamp stamp,
                           RowId source, const KeptValues& kept);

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
