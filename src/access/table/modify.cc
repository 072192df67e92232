// Inserting, updating, deleting and locking rows for the executor.
//
// A serializable writer first makes its change visible and then looks for readers' locks; a reader
// does the two the other way round. So at least one of them notices the other.
#include "mmrel/access/attach.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/row_slot.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/values.h"
#include "mmrel/replication/decoding.h"
#include "mmrel/txn/row_change.h"
#include "mmrel/txn/row_lock.h"
#include "mmrel/txn/viewer.h"

extern "C" {
#include "catalog/catalog.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

static_assert(static_cast<int>(LockMode::kKeyShare) == LockTupleKeyShare &&
              static_cast<int>(LockMode::kShare) == LockTupleShare &&
              static_cast<int>(LockMode::kNoKeyExclusive) == LockTupleNoKeyExclusive &&
              static_cast<int>(LockMode::kExclusive) == LockTupleExclusive);

void set_origin(TupleTableSlot* slot, Relation relation, const Writer& writer, VersionId version,
                CommandId command) {
  RowSlot::set_origin(slot, relation, writer.table().rows.partition(version.row.partition), version,
                      {GetCurrentTransactionId(), command});
}

void finish_insert(Relation relation, const Writer& writer, TupleTableSlot* slot, RowId row,
                   CommandId command) {
  set_origin(slot, relation, writer, {row}, command);
  CheckForSerializableConflictIn(relation, nullptr, InvalidBlockNumber);
  pgstat_count_heap_insert(relation, 1);
}

void check_readers_of(Relation relation, VersionId version) {
  if (!IsolationIsSerializable()) return;
  ItemPointerData tid = tid_of(version);
  CheckForSerializableConflictIn(relation, &tid, block_of(version.row));
}

void insert(Relation relation, TupleTableSlot* slot, CommandId command, int options,
            BulkInsertStateData* /*bulk*/) {
  Writer& writer = writer_of(relation);
  // A temporary table's new file can hold the very rows that an abort brings back.
  const bool frozen = (options & TABLE_INSERT_FROZEN) != 0 && !RelationUsesLocalBuffers(relation);
  const Change change = {{GetCurrentTransactionId(), command},
                         frozen ? Certainty::kFrozen : Certainty::kUnknown};
  finish_insert(relation, writer, slot, insert_row(relation, writer, values_of(slot), change),
                command);
  if (RelationIsLogicallyLogged(relation) && (options & TABLE_INSERT_NO_LOGICAL) == 0)
    log_insertion(relation, slot);
}

void insert_many(Relation relation, TupleTableSlot** slots, int count, CommandId command,
                 int options, BulkInsertStateData* bulk) {
  for (TupleTableSlot* slot : std::span(slots, count))
    insert(relation, slot, command, options, bulk);
}

void insert_speculative(Relation relation, TupleTableSlot* slot, CommandId command, int /*options*/,
                        BulkInsertStateData* /*bulk*/, uint32 token) {
  Writer& writer = writer_of(relation);
  const Stamp stamp = {GetCurrentTransactionId(), command};
  finish_insert(relation, writer, slot,
                insert_speculatively(relation, writer, values_of(slot), stamp, token), command);
}

void complete_speculative(Relation relation, TupleTableSlot* slot, uint32 /*token*/,
                          bool succeeded) {
  Writer& writer = writer_of(relation);
  const RowId row = version_at(slot->tts_tid).row;
  if (succeeded) {
    confirm_speculation(relation, writer, row, values_of(slot));
    if (RelationIsLogicallyLogged(relation)) log_insertion(relation, slot);
  } else {
    cancel_speculation(writer, row);
    pgstat_count_heap_delete(relation);
  }
}

Target target_of(Relation relation, const Writer& writer, ItemPointer tid, CommandId command,
                 Snapshot crosscheck, bool wait) {
  const VersionId version = version_at(*tid);
  const bool too_new =
      crosscheck != InvalidSnapshot &&
      !Viewer(relation, crosscheck, ReadLocks::kLockRows).sees(writer.table().rows, version);
  return {version, command, wait ? LockWaitBlock : LockWaitSkip, too_new};
}

TM_Result checked(TM_Result result, const char* action) {
  if (result == TM_Invisible) {
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("attempted to %s invisible tuple", action));
  }
  return result == TM_WouldBlock ? TM_BeingModified : result;
}

void refuse_in_parallel(const char* action) {
  if (IsInParallelMode()) {
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot %s tuples during a parallel operation", action));
  }
}

TM_Result update(Relation relation, ItemPointer tid, TupleTableSlot* slot, CommandId command,
                 Snapshot /*snapshot*/, Snapshot crosscheck, bool wait, TM_FailureData* failure,
                 LockTupleMode* mode, IndexUpdates* index_updates) {
  refuse_in_parallel("update");
  Writer& writer = writer_of(relation);
  const Target target = target_of(relation, writer, tid, command, crosscheck, wait);
  Update done = {};
  const TM_Result result = update_row(relation, writer, target, values_of(slot), done, *failure);
  *mode = static_cast<LockTupleMode>(done.mode);
  *index_updates = done.moved             ? kUpdateAllIndexes
                   : done.changes_summary ? kUpdateSummaries
                                          : kUpdateNoIndex;
  if (result != TM_Ok) return checked(result, "update");

  set_origin(slot, relation, writer, done.version, command);
  if (RelationIsLogicallyLogged(relation)) log_update(relation, tid_of(target.version), slot);
  check_readers_of(relation, target.version);
  count_update(relation, !done.moved, block_of(done.version.row) != block_of(target.version.row));
  return TM_Ok;
}

TM_Result remove(Relation relation, ItemPointer tid, CommandId command, Snapshot /*snapshot*/,
                 Snapshot crosscheck, bool wait, TM_FailureData* failure, bool leaves_table) {
  refuse_in_parallel("delete");
  Writer& writer = deleter_of(relation);
  const Target target = target_of(relation, writer, tid, command, crosscheck, wait);
  const TM_Result result = delete_row(
      relation, writer, target, leaves_table ? EndCause::kLeftTable : EndCause::kDeleted, *failure);
  if (result != TM_Ok) return checked(result, "delete");

  if (RelationIsLogicallyLogged(relation)) log_deletion(relation, tid_of(target.version));
  check_readers_of(relation, target.version);
  pgstat_count_heap_delete(relation);
  return TM_Ok;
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
