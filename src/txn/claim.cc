#include "mmrel/txn/claim.h"

extern "C" {
#include "common/pg_prng.h"
}

namespace mmrel {
namespace {

constexpr uint64 kLocksLeftUnknown = 8;

// These conflict with each other exactly as the row lock modes do.
constexpr LOCKMODE kQueueModes[] = {AccessShareLock, RowShareLock, ExclusiveLock,
                                    AccessExclusiveLock};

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

TM_Result Claim::judge(Row& row, VersionTag tag, LockMode mode) {
  if (!row.has_version(tag)) return TM_Invisible;
  mode_ = mode;
  const SlotHeader& header = row.header();
  const bool newest = header.tag() == tag;
  holds_row_ = is_ours({header.stamp, header.certainty});
  if (newest && holds_row_ && header.stamp.command >= terms_.command) return TM_Invisible;
  if (header.notes() == nullptr) return TM_Ok;

  holds_row_ = holds_row_ || own_lock(row).has_value();
  TM_Result result = newest ? TM_Ok : judge_updates(row, tag);
  if (result == TM_Ok && header.ended) result = judge_end(row, newest);
  return result == TM_Ok ? judge_locks(row) : result;
}

// Updates in place keep every key, so KEY SHARE passes those that took no exclusive lock.
TM_Result Claim::judge_updates(const Row& row, VersionTag tag) {
  Change newer = {row.header().stamp, row.header().certainty};
  std::optional<Change> obstacle;
  const UndoNote* undo = row.newest_undo();
  for (;; undo = static_cast<const UndoNote*>(undo->next)) {
    if (undo->replaced_exclusively && !is_ours(newer)) obstacle = newer;
    if (undo->tag == tag) break;
    newer = {undo->stamp, undo->certainty};
  }

  if (is_ours({undo->stamp, undo->certainty}) && undo->stamp.command >= terms_.command) {
    return TM_Invisible;
  }
  if (mode_ != LockMode::kKeyShare || is_ours(newer)) obstacle = newer;
  if (!obstacle) return TM_Ok;
  return give_way(fates_.of(*obstacle), obstacle->stamp, tid_of({row.id(), next_tag(tag)}),
                  TM_Updated);
}

TM_Result Claim::judge_end(const Row& row, bool claims_newest) {
  const EndNote& end = *row.end();
  const Fate fate = end.committed ? Fate::kCommitted : fates_.of(end.stamp.xid);
  const bool passes = fate == Fate::kOurs
                          ? !claims_newest
                          : mode_ == LockMode::kKeyShare && end.cause == EndCause::kMoved;
  if (passes) return TM_Ok;

  ItemPointerData next =
      tid_of(end.forwarded ? VersionId{end.forward} : VersionId{row.id(), row.header().tag()});
  if (end.cause == EndCause::kLeftTable) ItemPointerSetMovedPartitions(&next);
  return give_way(fate, end.stamp, next, end.cause == EndCause::kDeleted ? TM_Deleted : TM_Updated);
}

// Locks that are not in the way need no answer. Still, a claim asks about two of them at random,
// and adds at most one. So finished locks cannot pile up on a hot row while the horizon is held.
TM_Result Claim::judge_locks(Row& row) {
  TM_Result result = TM_Ok;
  uint64 unknown = 0;
  Xid sample = InvalidTransactionId;
  row.for_each_lock([&](LockNote& lock) {
    if (result != TM_Ok) return;
    const Xid xid = lock.stamp.xid;
    const Fate fate = precedes(xid, RecentXmin) ? Fate::kCommitted : fates_.of(xid);
    if (fate == Fate::kCommitted || fate == Fate::kAborted) {
      row.drop_note(lock);
    } else if (fate != Fate::kOurs && conflicts(lock.mode, mode_)) {
      if (fate == Fate::kRunning) blocker_ = xid;
      result = TM_BeingModified;
    } else if (fate == Fate::kUnknown &&
               pg_prng_uint64_range(&pg_global_prng_state, 0, unknown++) == 0) {
      sample = xid;
    }
  });
  if (result != TM_Ok || unknown <= kLocksLeftUnknown || samples_left_ == 0) return result;
  samples_left_--;
  fates_.of(sample);
  return TM_BeingModified;
}

TM_Result Claim::give_way(Fate fate, Stamp stamp, const ItemPointerData& next,
                          TM_Result if_committed) {
  failure_.ctid = next;
  failure_.xmax = stamp.xid;
  failure_.cmax = fate == Fate::kOurs ? stamp.command : InvalidCommandId;
  if (fate == Fate::kCommitted) return if_committed;
  if (fate == Fate::kOurs) return stamp.command >= terms_.command ? TM_SelfModified : TM_Invisible;
  if (fate != Fate::kUnknown) blocker_ = stamp.xid;
  return TM_BeingModified;
}

// A holder of the row does not queue for it: the waiters ahead may be waiting for this transaction.
bool Claim::wait(RowId row) {
  const bool blocking = terms_.wait_policy == LockWaitBlock;
  ItemPointerData tid = tid_of({row});
  if (queue_row_ != row) leave_queue();

  bool available = true;
  if (queue_mode_ == NoLock && !holds_row_) {
    const LOCKMODE mode = kQueueModes[static_cast<size_t>(mode_)];
    if (blocking) {
      LockTuple(relation_, &tid, mode);
    } else {
      available = try_lock_tuple(relation_, &tid, mode);
    }
    if (available) queue_mode_ = mode;
    queue_row_ = row;
  }
  if (blocking) {
    XactLockTableWait(blocker_, relation_, &tid, terms_.operation);
  } else if (!available || !has_ended(blocker_)) {
    if (terms_.wait_policy == LockWaitError) fail_not_available(relation_);
    return false;
  }
  fates_.forget();
  return true;
}

void Claim::leave_queue() {
  if (queue_mode_ == NoLock) return;
  ItemPointerData tid = tid_of({queue_row_});
  UnlockTuple(relation_, &tid, std::exchange(queue_mode_, NoLock));
}

}  // namespace mmrel
