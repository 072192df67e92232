// The table access method's callbacks that write and lock rows.
#include "mmrel/access/attach.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/row_write.h"
#include "mmrel/txn/row_lock.h"

namespace mmrel {
namespace {

static_assert(static_cast<int>(LockMode::kKeyShare) == LockTupleKeyShare &&
              static_cast<int>(LockMode::kShare) == LockTupleShare &&
              static_cast<int>(LockMode::kNoKeyExclusive) == LockTupleNoKeyExclusive &&
              static_cast<int>(LockMode::kExclusive) == LockTupleExclusive);

void insert(Relation relation, TupleTableSlot* slot, CommandId command, int options,
            BulkInsertStateData* /*bulk*/) {
  insert_row(relation, slot, command, options);
}

void insert_many(Relation relation, TupleTableSlot** slots, int count, CommandId command,
                 int options, BulkInsertStateData* /*bulk*/) {
  for (TupleTableSlot* slot : std::span(slots, count)) insert_row(relation, slot, command, options);
}

void insert_speculative(Relation relation, TupleTableSlot* slot, CommandId command, int /*options*/,
                        BulkInsertStateData* /*bulk*/, uint32 token) {
  insert_row_speculatively(relation, slot, command, token);
}

void complete_speculative(Relation relation, TupleTableSlot* slot, uint32 /*token*/,
                          bool succeeded) {
  (succeeded ? keep_speculative_row : discard_speculative_row)(relation, slot);
}

// Converts a result to the result or the error that heap would give.
TM_Result checked(TM_Result result, const char* action) {
  if (result == TM_Invisible) {
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("attempted to %s invisible tuple", action));
  }
  return result == TM_WouldBlock ? TM_BeingModified : result;
}

TM_Result update(Relation relation, ItemPointer tid, TupleTableSlot* slot, CommandId command,
                 Snapshot /*snapshot*/, Snapshot crosscheck, bool wait, TM_FailureData* failure,
                 LockTupleMode* mode, IndexUpdates* index_updates) {
  const RowToChange row = {version_at(*tid), command, wait ? LockWaitBlock : LockWaitSkip,
                           crosscheck};
  Update done = {};
  const TM_Result result = update_row(relation, row, slot, done, *failure);
  *mode = static_cast<LockTupleMode>(done.mode);
  *index_updates = done.moved             ? kUpdateAllIndexes
                   : done.changes_summary ? kUpdateSummaries
                                          : kUpdateNoIndex;
  return checked(result, "update");
}

TM_Result remove(Relation relation, ItemPointer tid, CommandId command, Snapshot /*snapshot*/,
                 Snapshot crosscheck, bool wait, TM_FailureData* failure, bool leaves_table) {
  const RowToChange row = {version_at(*tid), command, wait ? LockWaitBlock : LockWaitSkip,
                           crosscheck};
  const EndCause cause = leaves_table ? EndCause::kLeftTable : EndCause::kDeleted;
  return checked(delete_row(relation, row, cause, *failure), "delete");
}

// Callers look at the version in the slot even when the lock fails.
TM_Result lock(Relation relation, ItemPointer tid, Snapshot /*snapshot*/, TupleTableSlot* slot,
               CommandId command, LockTupleMode mode, LockWaitPolicy wait_policy, uint8 flags,
               TM_FailureData* failure) {
  Writer& writer = locker_of(relation);
  VersionId version = version_at(*tid);
  const IfReplaced if_replaced = (flags & TUPLE_LOCK_FLAG_FIND_LAST_VERSION) != 0
                                     ? IfReplaced::kLockLatest
                                     : IfReplaced::kFail;
  const TM_Result result = lock_row(relation, writer, version, static_cast<LockMode>(mode),
                                    {command, wait_policy, XLTW_Lock}, if_replaced, *failure);
  *tid = tid_of(version);
  return table_tuple_fetch_row_version(relation, tid, SnapshotAny, slot) ? result : TM_Invisible;
}

}  // namespace

void add_modify_callbacks(TableAmRoutine& routine) {
  routine.tuple_insert = insert;
  routine.multi_insert = insert_many;
  routine.tuple_insert_speculative = insert_speculative;
  routine.tuple_complete_speculative = complete_speculative;
  routine.tuple_update = update;
  routine.tuple_delete = remove;
  routine.tuple_lock = lock;
  routine.finish_bulk_insert = [](Relation relation, int /*options*/) { note_rewritten(relation); };
}

}  // namespace mmrel
