// Acquiring the right to change or lock a version of a row: finding the transactions that conflict,
// and waiting for them.
//
// A running transaction that has updated or ended a row counts as holding a lock on it. Waits go
// through the server's lock manager, first for the row and then for the transaction, as on heap. So
// they are fair, and deadlock detection and timeouts cover them.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/pg/versions.h"
#include "mmrel/txn/writer.h"
#include "mmrel/txn/xact_status.h"

namespace mmrel {

struct LockOptions {
  CommandId command;
  LockWaitPolicy wait_policy;
  XLTW_Oper operation;
};

class LockRequest {
 public:
  // `failure` is filled in as for heap, whenever the result is not TM_Ok.
  LockRequest(Relation relation, Writer& writer, const LockOptions& options,
              TM_FailureData& failure)
      : relation_(relation),
        rows_(writer.table().rows),
        shared_locks_(writer.shared_locks),
        options_(options),
        failure_(failure) {}

  // Calls act(row), under the partition's latch, as soon as the version can be locked in the mode
  // that mode_of(row) returns. The caller must call leave_queue afterwards.
  template <typename ModeOf, typename Act>
  TM_Result run(VersionId version, ModeOf mode_of, Act act) {
    assert(!lock_order::holds_latch());
    Partition* partition = rows_.find(version.row.partition);
    if (partition == nullptr) return TM_Invisible;
    for (;;) {
      TM_Result result = TM_Invisible;
      {
        const PartitionGuard guard(*partition);
        if (index_of(version.row.slot) >= partition->slot_count()) return result;
        Row row(guard, version.row.slot);
        if (!row.live()) return result;
        blocker_ = InvalidTransactionId;
        de_escalation_mode_.reset();
        result = settle(row, statuses_) ? check_version(row, version.tag, mode_of(row))
                                        : TM_BeingModified;
        if (result == TM_Ok) result = check_read_sets();
        if (result == TM_Ok) act(row);
      }
      if (result != TM_BeingModified) return result;
      CHECK_FOR_INTERRUPTS();
      if (de_escalation_mode_) {
        shared_locks_.de_escalate_others(*de_escalation_mode_);
      } else if (!TransactionIdIsValid(blocker_)) {
        statuses_.resolve_pending();
      } else if (shared_locks_.has_relation_lock()) {
        // The request has to know whether this transaction holds the row before it queues for it,
        // so the read set's locks must be on their rows.
        shared_locks_.de_escalate_own();
      } else if (!wait(version.row)) {
        return TM_WouldBlock;
      }
    }
  }

  // Called from mode_of. A move copies the row's locks to the new row, so none may be left in a
  // read set.
  void expect_move(bool moves) { moves_ = moves; }

  // Releases the tuple lock that a wait has taken, if any.
  void leave_queue();

 private:
  // These return TM_BeingModified if there is a relation lock to de-escalate, a blocker to wait
  // for, or else a transaction's status to look up.
  TM_Result check_version(Row& row, VersionTag tag, LockMode mode);
  TM_Result check_updates(const Row& row, VersionTag tag);
  TM_Result check_end(const Row& row, bool wants_newest);
  TM_Result check_locks(Row& row);
  TM_Result check_read_sets() {
    const LockMode mode = moves_ ? LockMode::kExclusive : mode_;
    if (!shared_locks_.others_may_conflict(mode)) return TM_Ok;
    de_escalation_mode_ = mode;
    return TM_BeingModified;
  }
  TM_Result report_conflict(XactStatus status, Stamp stamp, const ItemPointerData& next,
                            TM_Result if_committed);
  bool wait(RowId row);

  Relation relation_;
  const Segment& rows_;
  SharedLocks& shared_locks_;
  LockOptions options_;
  TM_FailureData& failure_;

  LockMode mode_ = LockMode::kExclusive;
  bool moves_ = false;
  // Set if other transactions' relation locks may conflict with this mode.
  std::optional<LockMode> de_escalation_mode_;
  Xid blocker_ = InvalidTransactionId;
  bool holds_row_ = false;
  int samples_left_ = 2;
  // The tuple lock that keeps this request's place among the waiters for a row.
  LOCKMODE queue_mode_ = NoLock;
  RowId queue_row_{};
  XactStatusCache statuses_;
};

// The strongest mode in which this transaction has locked the row.
std::optional<LockMode> own_lock(const Row& row);

}  // namespace mmrel
