// A serializable writer first makes its change visible and then looks for readers' locks; a reader
// does the two the other way round. So at least one of them notices the other.

#include "mmrel/access/table/row_write.h"
#include "mmrel/access/attach.h"
#include "mmrel/access/row_slot.h"
#include "mmrel/access/table/logical_records.h"
#include "mmrel/access/values.h"
#include "mmrel/txn/visibility.h"

extern "C" {
#include "catalog/catalog.h"
#include "storage/predicate.h"
}

namespace mmrel {

namespace {

void set_origin(TupleTableSlot* slot, Relation relation, const Writer& writer, VersionId version,
                CommandId command) {
  RowSlot::set_origin(slot, relation, writer.table().rows.partition(version.row.partition), version,
                      {GetCurrentTransactionId(), command});
}

void check_readers_of(Relation relation, VersionId version) {
  if (!IsolationIsSerializable()) return;
  ItemPointerData tid = tid_of(version);
  CheckForSerializableConflictIn(relation, &tid, block_of(version.row));
}

void refuse_in_parallel(const char* action) {
  if (IsInParallelMode()) {
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot %s tuples during a parallel operation", action));
  }
}

void finish_insert(Relation relation, const Writer& writer, TupleTableSlot* slot, RowId row,
                   CommandId command) {
  set_origin(slot, relation, writer, {row}, command);
  CheckForSerializableConflictIn(relation, nullptr, InvalidBlockNumber);
  pgstat_count_heap_insert(relation, 1);
}

Target target_of(Relation relation, const Writer& writer, const RowToChange& row) {
  const bool too_new = row.crosscheck != InvalidSnapshot &&
                       !SnapshotReader(relation, row.crosscheck, ReadLocks::kLockRows)
                            .sees(writer.table().rows, row.version);
  return {row.version, row.command, row.wait_policy, too_new};
}

}  // namespace

void insert_row(Relation relation, TupleTableSlot* slot, CommandId command, int options) {
  Writer& writer = writer_of(relation);
  // A temporary table's rows ignore FREEZE: its new file can share its rows with the old file,
  // which an abort brings back.
  const bool frozen = (options & TABLE_INSERT_FROZEN) != 0 && !RelationUsesLocalBuffers(relation);
  const Change change = {{GetCurrentTransactionId(), command},
                         frozen ? CommitState::kFrozen : CommitState::kUnknown};
  finish_insert(relation, writer, slot, insert_version(relation, writer, values_of(slot), change),
                command);
  if (RelationIsLogicallyLogged(relation) && (options & TABLE_INSERT_NO_LOGICAL) == 0)
    log_insertion(relation, slot);
}

void insert_row_speculatively(Relation relation, TupleTableSlot* slot, CommandId command,
                              uint32 token) {
  assert(token != 0);
  Writer& writer = writer_of(relation);
  const Stamp stamp = {GetCurrentTransactionId(), command};
  finish_insert(relation, writer, slot,
                insert_speculative_version(relation, writer, values_of(slot), stamp, token),
                command);
}

void keep_speculative_row(Relation relation, TupleTableSlot* slot) {
  Writer& writer = writer_of(relation);
  confirm_speculation(relation, writer, version_at(slot->tts_tid).row, values_of(slot));
  if (RelationIsLogicallyLogged(relation)) log_insertion(relation, slot);
}

void discard_speculative_row(Relation relation, TupleTableSlot* slot) {
  cancel_speculation(writer_of(relation), version_at(slot->tts_tid).row);
  pgstat_count_heap_delete(relation);
}

TM_Result update_row(Relation relation, const RowToChange& row, TupleTableSlot* slot,
                     Update& update, TM_FailureData& failure) {
  refuse_in_parallel("update");
  Writer& writer = writer_of(relation);
  const Target target = target_of(relation, writer, row);
  const TM_Result result =
      replace_version(relation, writer, target, values_of(slot), update, failure);
  if (result != TM_Ok) return result;
  set_origin(slot, relation, writer, update.version, row.command);
  if (RelationIsLogicallyLogged(relation)) log_update(relation, tid_of(row.version), slot);
  check_readers_of(relation, row.version);
  count_update(relation, !update.moved, block_of(update.version.row) != block_of(row.version.row));
  return TM_Ok;
}

TM_Result delete_row(Relation relation, const RowToChange& row, EndCause cause,
                     TM_FailureData& failure) {
  assert(cause == EndCause::kDeleted || cause == EndCause::kLeftTable);
  refuse_in_parallel("delete");
  Writer& writer = deleter_of(relation);
  const TM_Result result =
      end_version(relation, writer, target_of(relation, writer, row), cause, failure);
  if (result != TM_Ok) return result;
  if (RelationIsLogicallyLogged(relation)) log_deletion(relation, tid_of(row.version));
  check_readers_of(relation, row.version);
  pgstat_count_heap_delete(relation);
  return TM_Ok;
}

}  // namespace mmrel
