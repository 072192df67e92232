#include "mmrel/txn/lock_request.h"

extern "C" {
#include "common/pg_prng.h"
}

namespace mmrel {
namespace {

// A row may have this many locks of unknown status before a request looks any of them up.
constexpr uint64 kMaxUnknownLocks = 8;

// The tuple lock modes conflict with each other exactly as the row lock modes do.
LOCKMODE tuple_lock_mode(LockMode mode) {
  switch (mode) {
    case LockMode::kKeyShare:
      return AccessShareLock;
    case LockMode::kShare:
      return RowShareLock;
    case LockMode::kNoKeyExclusive:
      return ExclusiveLock;
    case LockMode::kExclusive:
      return AccessExclusiveLock;
  }
  pg_unreachable();
}

[[noreturn]] void fail_not_available(Relation relation) {
  ereport(
      ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
      errmsg("could not obtain lock on row in relation \"%s\"", RelationGetRelationName(relation)));
}

}  // namespace

std::optional<LockMode> own_lock(const Row& row) {
  std::optional<LockMode> strongest;
  row.for_each_lock([&](const LockNote& lock) {
    if (strongest < lock.mode && TransactionIdIsCurrentTransactionId(lock.stamp.xid)) {
      strongest = lock.mode;
    }
  });
  return strongest;
}

TM_Result LockRequest::check_version(Row& row, VersionTag tag, LockMode mode) {
  if (!row.has_version(tag)) return TM_Invisible;
  mode_ = mode;
  const SlotHeader& header = row.header();
  const bool newest = header.tag() == tag;
  holds_row_ = is_ours({header.stamp, header.commit_state});
  if (newest && holds_row_ && header.stamp.command >= options_.command) return TM_Invisible;
  if (header.notes() == nullptr) return TM_Ok;

  holds_row_ = holds_row_ || own_lock(row).has_value();
  TM_Result result = newest ? TM_Ok : check_updates(row, tag);
  if (result == TM_Ok && header.ended) result = check_end(row, newest);
  return result == TM_Ok ? check_locks(row) : result;
}

// Checks the updates that have replaced the version. An update in place changes no key, so KEY
// SHARE conflicts with it only if it took an exclusive lock.
TM_Result LockRequest::check_updates(const Row& row, VersionTag tag) {
  assert(row.has_version(tag) && row.header().tag() != tag);
  Change newer = {row.header().stamp, row.header().commit_state};
  std::optional<Change> obstacle;
  const UndoNote* undo = row.newest_undo();
  for (;; undo = static_cast<const UndoNote*>(undo->next)) {
    if (undo->replaced_exclusively && !is_ours(newer)) obstacle = newer;
    if (undo->tag == tag) break;
    newer = {undo->stamp, undo->commit_state};
  }

  if (is_ours({undo->stamp, undo->commit_state}) && undo->stamp.command >= options_.command) {
    return TM_Invisible;
  }
  if (mode_ != LockMode::kKeyShare || is_ours(newer)) obstacle = newer;
  if (!obstacle) return TM_Ok;
  return report_conflict(statuses_.of(*obstacle), obstacle->stamp,
                         tid_of({row.id(), next_tag(tag)}), TM_Updated);
}

TM_Result LockRequest::check_end(const Row& row, bool wants_newest) {
  assert(row.end() != nullptr);
  const EndNote& end = *row.end();
  const XactStatus status = end.committed ? XactStatus::kCommitted : statuses_.of(end.stamp.xid);
  const bool passes = status == XactStatus::kOurs
                          ? !wants_newest
                          : mode_ == LockMode::kKeyShare && end.cause == EndCause::kMoved;
  if (passes) return TM_Ok;

  ItemPointerData next =
      tid_of(end.forwarded ? VersionId{end.forward} : VersionId{row.id(), row.header().tag()});
  if (end.cause == EndCause::kLeftTable) ItemPointerSetMovedPartitions(&next);
  return report_conflict(status, end.stamp, next,
                         end.cause == EndCause::kDeleted ? TM_Deleted : TM_Updated);
}

// The status of a lock that does not conflict is not needed. Still, a request looks up two such
// locks at random, and adds at most one lock. So the locks of finished transactions cannot pile up
// on a hot row while the horizon is held back.
TM_Result LockRequest::check_locks(Row& row) {
  TM_Result result = TM_Ok;
  uint64 unknown = 0;
  Xid sample = InvalidTransactionId;
  row.for_each_lock([&](LockNote& lock) {
    if (result != TM_Ok) return;
    const Xid xid = lock.stamp.xid;
    const XactStatus status =
        precedes(xid, RecentXmin) ? XactStatus::kCommitted : statuses_.of(xid);
    if (status == XactStatus::kCommitted || status == XactStatus::kAborted) {
      row.drop_note(lock);
    } else if (status != XactStatus::kOurs && conflicts(lock.mode, mode_)) {
      if (status == XactStatus::kRunning) blocker_ = xid;
      result = TM_BeingModified;
    } else if (status == XactStatus::kUnknown &&
               pg_prng_uint64_range(&pg_global_prng_state, 0, unknown++) == 0) {
      sample = xid;
    }
  });
  if (result != TM_Ok || unknown <= kMaxUnknownLocks || samples_left_ == 0) return result;
  samples_left_--;
  statuses_.of(sample);
  return TM_BeingModified;
}

TM_Result LockRequest::report_conflict(XactStatus status, Stamp stamp, const ItemPointerData& next,
                                       TM_Result if_committed) {
  failure_.ctid = next;
  failure_.xmax = stamp.xid;
  failure_.cmax = status == XactStatus::kOurs ? stamp.command : InvalidCommandId;
  if (status == XactStatus::kCommitted) return if_committed;
  if (status == XactStatus::kOurs)
    return stamp.command >= options_.command ? TM_SelfModified : TM_Invisible;
  if (status != XactStatus::kUnknown) blocker_ = stamp.xid;
  return TM_BeingModified;
}

// Waits for the blocker, or returns false if the wait policy says to skip the row. A transaction
// that already holds the row does not queue for it, because the waiters ahead may be waiting for
// this transaction.
bool LockRequest::wait(RowId row) {
  assert(lock_order::may_take_heavyweight_lock());
  assert(TransactionIdIsValid(blocker_));
  const bool blocking = options_.wait_policy == LockWaitBlock;
  ItemPointerData tid = tid_of({row});
  if (queue_row_ != row) leave_queue();

  bool available = true;
  if (queue_mode_ == NoLock && !holds_row_) {
    const LOCKMODE mode = tuple_lock_mode(mode_);
    if (blocking) {
      LockTuple(relation_, &tid, mode);
    } else {
      available = try_lock_tuple(relation_, &tid, mode);
    }
    if (available) queue_mode_ = mode;
    queue_row_ = row;
  }
  if (blocking) {
    XactLockTableWait(blocker_, relation_, &tid, options_.operation);
  } else if (!available || !has_ended(blocker_)) {
    if (options_.wait_policy == LockWaitError) fail_not_available(relation_);
    return false;
  }
  statuses_.clear();
  return true;
}

void LockRequest::leave_queue() {
  if (queue_mode_ == NoLock) return;
  ItemPointerData tid = tid_of({queue_row_});
  UnlockTuple(relation_, &tid, std::exchange(queue_mode_, NoLock));
}

}  // namespace mmrel
