// Getting the right to change or lock a version of a row: deciding whether anyone is in the way,
// and waiting for them.
//
// A running transaction that has updated or ended a row holds it as if by a lock. Waits go through
// the server's lock manager, first for the row and then for the transaction, as on heap. So they
// are fair, and deadlock detection and timeouts cover them.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/pg/versions.h"
#include "mmrel/txn/fates.h"
#include "mmrel/txn/writer.h"

namespace mmrel {

struct ClaimTerms {
  CommandId command;
  LockWaitPolicy wait_policy;
  XLTW_Oper operation;
};

class Claim {
 public:
  // `failure` is filled in as for heap, whenever the result is not TM_Ok.
  Claim(Relation relation, Writer& writer, const ClaimTerms& terms, TM_FailureData& failure)
      : relation_(relation),
        rows_(writer.table().rows),
        shared_locks_(writer.shared_locks),
        terms_(terms),
        failure_(failure) {}

  // Calls act(row), under the latch, as soon as the version can be had in the mode that
  // mode_of(row) names. leave_queue has to follow.
  template <typename ModeOf, typename Act>
  TM_Result run(VersionId version, ModeOf mode_of, Act act) {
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
        hindered_in_.reset();
        result = settle(row, fates_) ? judge(row, version.tag, mode_of(row)) : TM_BeingModified;
        if (result == TM_Ok) result = judge_read_sets();
        if (result == TM_Ok) act(row);
      }
      if (result != TM_BeingModified) return result;
      CHECK_FOR_INTERRUPTS();
      if (hindered_in_) {
        shared_locks_.de_escalate_others(*hindered_in_);
      } else if (!TransactionIdIsValid(blocker_)) {
        fates_.learn();
      } else if (shared_locks_.has_relation_lock()) {
        // A claim has to know whether it holds the row before it queues for it.
        shared_locks_.de_escalate_own();
      } else if (!wait(version.row)) {
        return TM_WouldBlock;
      }
    }
  }

  // For mode_of. A move carries the row's locks along, so none may be left in a read set.
  void expect_move(bool moves) { moves_ = moves; }

  void leave_queue();

 private:
  // These answer TM_BeingModified if there is a relation lock to de-escalate, a blocker to wait
  // for, or else a fate to learn.
  TM_Result judge(Row& row, VersionTag tag, LockMode mode);
  TM_Result judge_updates(const Row& row, VersionTag tag);
  TM_Result judge_end(const Row& row, bool claims_newest);
  TM_Result judge_locks(Row& row);
  TM_Result judge_read_sets() {
    const LockMode mode = moves_ ? LockMode::kExclusive : mode_;
    if (!shared_locks_.others_stand_against(mode)) return TM_Ok;
    hindered_in_ = mode;
    return TM_BeingModified;
  }
  TM_Result give_way(Fate fate, Stamp stamp, const ItemPointerData& next, TM_Result if_committed);
  bool wait(RowId row);

  Relation relation_;
  const Segment& rows_;
  SharedLocks& shared_locks_;
  ClaimTerms terms_;
  TM_FailureData& failure_;

  LockMode mode_ = LockMode::kExclusive;
  bool moves_ = false;
  std::optional<LockMode> hindered_in_;
  Xid blocker_ = InvalidTransactionId;
  bool holds_row_ = false;
  int samples_left_ = 2;
  // The lock that keeps this claim's place among the waiters for a row.
  LOCKMODE queue_mode_ = NoLock;
  RowId queue_row_{};
  Fates fates_;
};

// The strongest mode in which this transaction has locked the row.
std::optional<LockMode> own_lock(const Row& row);

}  // namespace mmrel
