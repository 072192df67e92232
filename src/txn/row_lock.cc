#include "mmrel/txn/row_lock.h"

#include "mmrel/txn/visibility.h"

namespace mmrel {
namespace {

// Only KEY SHARE is compatible with a move, and it then has to lock the new row too.
TM_Result lock_through_moves(Relation relation, LockRequest& request, VersionId version,
                             LockMode mode) {
  const Xid xid = GetCurrentTransactionId();
  for (bool first = true;; first = false) {
    std::optional<RowId> forward;
    bool locked = true;
    const TM_Result result = request.run(
        version, [mode](const Row& /*row*/) { return mode; },
        [&](Row& row) {
          locked = own_lock(row) >= mode || row.add_lock(xid, mode) != nullptr;
          if (const EndNote* end = row.end(); end != nullptr && end->forwarded)
            forward = end->forward;
        });
    if (!locked) fail_out_of_memory(relation);
    // The transaction that moved the row has aborted meanwhile, or this transaction has already
    // changed the new row.
    if (!first && (result == TM_Invisible || result == TM_SelfModified)) return TM_Ok;
    if (result != TM_Ok || !forward) return result;
    version = {*forward};
  }
}

bool has_committed(const Change& change) { return status_of(change) == XactStatus::kCommitted; }

// A later change by this transaction may have come from a trigger, which the caller must know.
TM_Result report_last_own_change(const Segment& rows, VersionId version, TM_FailureData& failure) {
  const VersionId last = follow_updates(rows, version, is_ours);
  const History history(rows.partition(last.row.partition), last.row.slot);
  if (history.end && is_ours(*history.end)) return TM_Deleted;
  failure.cmax = history[history.age_of(last.tag).value_or(0)].stamp.command;
  return TM_SelfModified;
}

}  // namespace

TM_Result lock_row(Relation relation, Writer& writer, VersionId& version, LockMode mode,
                   const LockOptions& options, IfReplaced if_replaced, TM_FailureData& failure) {
  failure.traversed = false;
  if (writer.shared_locks.try_lock(version, mode, options.command)) return TM_Ok;
  const Table& table = writer.table();
  LockRequest request(relation, writer, options, failure);
  TM_Result result = lock_through_moves(relation, request, version, mode);
  while (result == TM_Updated && if_replaced == IfReplaced::kLockLatest) {
    if (ItemPointerIndicatesMovedPartitions(&failure.ctid)) {
      ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
              errmsg("tuple to be locked was already moved to another partition due to concurrent "
                     "update"));
    }
    CHECK_FOR_INTERRUPTS();
    failure.traversed = true;
    version = follow_updates(table.rows, version, has_committed);
    failure.ctid = tid_of(version);
    result = lock_through_moves(relation, request, version, mode);
  }
  request.leave_queue();
  if (result != TM_SelfModified || !failure.traversed) return result;
  return report_last_own_change(table.rows, version, failure);
}

void log_row_locks(Writer& writer) {
  LogBuffer* records = writer.records();
  writer.shared_locks.de_escalate_own();
  if (records == nullptr) return;
  writer.table().rows.for_each_partition([&](Partition& partition) {
    if (partition.note_bytes() == 0) return;
    std::optional<LockMode> modes[kMaxSlots];
    {
      const PartitionGuard guard(partition);
      for (size_t slot = 0; (slot = partition.next_pending(guard, slot)) < kMaxSlots; slot++) {
        modes[slot] = own_lock(Row(guard, static_cast<SlotId>(slot)));
      }
    }
    for (size_t slot = 0; slot < kMaxSlots; slot++) {
      if (const std::optional<LockMode> mode = modes[slot]) {
        records->add_lock(writer.author(GetTopTransactionId()),
                          {partition.id(), static_cast<SlotId>(slot)}, *mode);
      }
    }
  });
}

}  // namespace mmrel
