#include "mmrel/txn/visibility.h"

#include "mmrel/txn/xact_status.h"

extern "C" {
#include "access/subtrans.h"
#include "storage/predicate.h"
#include "storage/proc.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

// A dirty snapshot sees running transactions' rows, and is told whom to wait for.
std::optional<size_t> choose_dirty(const History& history, SnapshotData& snapshot) {
  snapshot.xmin = snapshot.xmax = InvalidTransactionId;
  snapshot.speculativeToken = 0;
  for (size_t age = 0; age < history.size(); age++) {
    const XactStatus made = status_of(history[age]);
    if (made == XactStatus::kAborted) continue;
    if (made == XactStatus::kRunning) {
      snapshot.xmin = history[age].stamp.xid;
      snapshot.speculativeToken = history.speculation_token.value_or(0);
    } else if (history.end) {
      const XactStatus ended = status_of(*history.end);
      if (ended == XactStatus::kRunning) snapshot.xmax = history.end->stamp.xid;
      if (ended == XactStatus::kOurs || ended == XactStatus::kCommitted) break;
    }
    return age;
  }
  return std::nullopt;
}

// For a row of which a snapshot sees no version. If its insertion was rolled back, it is killed now
// and not when the horizon has passed. Otherwise every retry of a failing transaction would step
// over the index entries of all earlier tries.
Visibility visibility_of_unseen(Partition& partition, SlotId slot, const History& history) {
  if (known_outcome(history[history.size() - 1]) != XactStatus::kAborted)
    return Visibility::kInvisible;
  settle(partition, slot);
  return History(partition, slot).size() == 0 ? Visibility::kGone : Visibility::kInvisible;
}

[[noreturn, gnu::noinline]] void refuse_as_catalog(Relation table) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("cannot read mmrel table \"%s\" during logical decoding",
                 RelationGetRelationName(table)),
          errdetail("An mmrel table does not keep the versions that a user catalog table needs."),
          errhint("Use SET ACCESS METHOD heap."));
}

}  // namespace

SnapshotReader::SnapshotReader(Relation table, Snapshot snapshot, ReadLocks locks)
    : table_(table),
      snapshot_(snapshot),
      locks_(locks),
      hold_(IsMVCCSnapshot(snapshot) ? Hold::kHeld : Hold::kNone),
      serializable_(IsolationIsSerializable() &&
                    CheckForSerializableConflictOutNeeded(table, snapshot)),
      plain_(hold_ == Hold::kHeld && !serializable_) {
  if (snapshot->snapshot_type == SNAPSHOT_HISTORIC_MVCC) [[unlikely]]
    refuse_as_catalog(table);
}

[[gnu::noinline]] bool SnapshotReader::sees(const Change& change) {
  if (change.commit_state == CommitState::kFrozen) return true;
  const Xid xid = change.stamp.xid;
  if (snapshot_->snapshot_type == SNAPSHOT_MVCC) {
    const bool committed = change.commit_state == CommitState::kCommitted;
    if (!committed && TransactionIdIsCurrentTransactionId(xid)) {
      return change.stamp.command < snapshot_->curcid;
    }
    if (XidInMVCCSnapshot(xid, snapshot_) || !(committed || did_commit(xid))) return false;
    last_seen_ = xid;
    return true;
  }
  const XactStatus status = status_of(change);
  return status == XactStatus::kOurs || status == XactStatus::kCommitted;
}

std::optional<size_t> SnapshotReader::choose(const History& history) {
  switch (snapshot_->snapshot_type) {
    case SNAPSHOT_DIRTY:
      return choose_dirty(history, *snapshot_);
    case SNAPSHOT_MVCC:
    case SNAPSHOT_SELF:
      for (size_t age = 0; age < history.size(); age++) {
        if (!sees(history[age])) continue;
        if (age == 0 && history.end && sees(*history.end)) break;
        return age;
      }
      return std::nullopt;
    default:
      return history.size() > 0 ? std::optional<size_t>(0) : std::nullopt;
  }
}

// A fast path, without the latch, for a row whose deletion the snapshot sees. One old snapshot can
// keep many such rows from being pruned, and all later scans have to skip them.
bool SnapshotReader::sees_end(Partition& partition, SlotId slot, RowBuffer& scratch) {
  assert(plain_);
  const LatchVersion version = partition.latch().last_version();
  if (scratch.copy_newest_slot(partition, slot) != CopyOutcome::kCopied || !scratch.header().ended)
    return false;
  const std::optional<Change> end = read_end_optimistically(partition, scratch.header(), version);
  if (!end || !sees(*end)) return false;
  // Marking the end as committed spares later readers the commit log.
  if (end->commit_state == CommitState::kUnknown && !is_ours(*end)) settle(partition, slot);
  return true;
}

[[gnu::noinline]] Visibility SnapshotReader::read_history(Partition& partition, SlotId slot,
                                                          RowBuffer& into) {
  if (plain_ && sees_end(partition, slot, into)) return Visibility::kInvisible;
  for (;;) {
    const History history(partition, slot);
    if (history.size() == 0) return Visibility::kGone;
    const std::optional<size_t> age = choose(history);
    if (serializable_) {
      if (age && locks_ == ReadLocks::kLockRows) {
        ItemPointerData tid = tid_of({{partition.id(), slot}, history.tag(*age)});
        const bool frozen = history[*age].commit_state == CommitState::kFrozen;
        PredicateLockTID(table_, &tid, snapshot_,
                         frozen ? FrozenTransactionId : history[*age].stamp.xid);
      }
      check_conflicts(partition, slot);
    }
    if (!age) return visibility_of_unseen(partition, slot, history);
    // Until an end that was rolled back is dropped, the planner does not count the row.
    if (history.end && known_outcome(*history.end) == XactStatus::kAborted) settle(partition, slot);
    // Unless the snapshot holds the version, it may have been rolled back meanwhile, and its tag
    // reused.
    const Hold hold = *age == 0 && !history.end ? hold_on_current(history[0]) : hold_;
    if (into.copy(partition, slot, history.tag(*age), hold) &&
        into.header().stamp.xid == history[*age].stamp.xid) {
      return Visibility::kVisible;
    }
  }
}

// Whatever the reader's snapshot, the statement's own holds a version that was current a moment
// ago: it cannot be rolled back by another process, and whoever replaces it is not behind the
// horizon.
Hold SnapshotReader::hold_on_current(const Change& made) const {
  if (hold_ == Hold::kHeld) return hold_;
  const bool is_final = known_outcome(made) == XactStatus::kCommitted || is_ours(made);
  const bool holds_horizon = ActiveSnapshotSet() && (MyProc->statusFlags & PROC_IN_VACUUM) == 0;
  return is_final && holds_horizon ? Hold::kHeld : Hold::kNone;
}

// Reads the row's history again now that the predicate lock is taken, because a writer that came
// earlier has not seen the lock.
void SnapshotReader::check_conflicts(Partition& partition, SlotId slot) {
  assert(serializable_);
  const auto check_unseen = [&](const Change& change) {
    if (sees(change)) return false;
    const XactStatus status = status_of(change);
    if (status == XactStatus::kRunning || status == XactStatus::kCommitted) {
      CheckForSerializableConflictOut(table_, SubTransGetTopmostTransaction(change.stamp.xid),
                                      snapshot_);
    }
    return true;
  };

  const History history(partition, slot);
  if (history.end) check_unseen(*history.end);
  for (size_t age = 0; age < history.size() && check_unseen(history[age]); age++) {
  }
}

bool SnapshotReader::read(const Segment& rows, VersionId version, RowBuffer& into) {
  Partition* partition = rows.find(version.row.partition);
  if (partition == nullptr) return false;
  // The executor uses SnapshotAny for versions that its own snapshot or its transaction keeps from
  // being reclaimed.
  if (snapshot_->snapshot_type == SNAPSHOT_ANY) {
    return into.copy(*partition, version.row.slot, version.tag, Hold::kHeld);
  }
  return read(*partition, version.row.slot, into) == Visibility::kVisible &&
         into.header().tag() == version.tag;
}

bool SnapshotReader::sees(const Segment& rows, VersionId version) {
  Partition* partition = rows.find(version.row.partition);
  if (partition == nullptr) return false;
  const History history(*partition, version.row.slot);
  const std::optional<size_t> age = history.age_of(version.tag);
  return age && (snapshot_->snapshot_type == SNAPSHOT_ANY || choose(history) == age);
}

Visibility SnapshotReader::visibility_of(const Segment& rows, RowId row) {
  Partition& partition = rows.partition(row.partition);
  const History history(partition, row.slot);
  if (history.size() == 0) return Visibility::kGone;
  return choose(history) ? Visibility::kVisible
                         : visibility_of_unseen(partition, row.slot, history);
}

VersionId SnapshotReader::latest(const Segment& rows, VersionId start) {
  return follow_updates(rows, start, [&](const Change& change) { return sees(change); });
}

}  // namespace mmrel
