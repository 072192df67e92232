#include "mmrel/txn/viewer.h"

#include "mmrel/txn/fates.h"

extern "C" {
#include "access/subtrans.h"
#include "storage/predicate.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

// A dirty snapshot sees running transactions' rows, and is told whom to wait for.
std::optional<size_t> choose_dirty(const History& history, SnapshotData& snapshot) {
  snapshot.xmin = snapshot.xmax = InvalidTransactionId;
  snapshot.speculativeToken = 0;
  for (size_t age = 0; age < history.size(); age++) {
    const Fate made = fate_of(history[age]);
    if (made == Fate::kAborted) continue;
    if (made == Fate::kRunning) {
      snapshot.xmin = history[age].stamp.xid;
      snapshot.speculativeToken = history.speculation_token.value_or(0);
    } else if (history.end) {
      const Fate ended = fate_of(*history.end);
      if (ended == Fate::kRunning) snapshot.xmax = history.end->stamp.xid;
      if (ended == Fate::kOurs || ended == Fate::kCommitted) break;
    }
    return age;
  }
  return std::nullopt;
}

[[noreturn, gnu::noinline]] void refuse_as_catalog(Relation table) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("cannot read mmrel table \"%s\" during logical decoding",
                 RelationGetRelationName(table)),
          errdetail("An mmrel table does not keep the versions that a user catalog table needs."),
          errhint("Use SET ACCESS METHOD heap."));
}

}  // namespace

Viewer::Viewer(Relation table, Snapshot snapshot, ReadLocks locks)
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

[[gnu::noinline]] bool Viewer::sees(const Change& change) {
  if (change.certainty == Certainty::kFrozen) return true;
  const Xid xid = change.stamp.xid;
  if (snapshot_->snapshot_type == SNAPSHOT_MVCC) {
    const bool committed = change.certainty == Certainty::kCommitted;
    if (!committed && TransactionIdIsCurrentTransactionId(xid)) {
      return change.stamp.command < snapshot_->curcid;
    }
    if (XidInMVCCSnapshot(xid, snapshot_) || !(committed || did_commit(xid))) return false;
    last_seen_ = xid;
    return true;
  }
  const Fate fate = fate_of(change);
  return fate == Fate::kOurs || fate == Fate::kCommitted;
}

std::optional<size_t> Viewer::choose(const History& history) {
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

// An old snapshot keeps many such rows in the way of all later ones.
bool Viewer::sees_end(Partition& partition, SlotId slot, RowBuffer& scratch) {
  const LatchVersion version = partition.latch().last_version();
  if (scratch.glance(partition, slot) != Glance::kCopied || !scratch.header().ended) return false;
  const std::optional<Change> end = glance_at_end(partition, scratch.header(), version);
  return end && sees(*end);
}

[[gnu::noinline]] Sight Viewer::read_history(Partition& partition, SlotId slot, RowBuffer& into) {
  if (plain_ && sees_end(partition, slot, into)) return Sight::kInvisible;
  for (;;) {
    const History history(partition, slot);
    if (history.size() == 0) return Sight::kGone;
    const std::optional<size_t> age = choose(history);
    if (serializable_) {
      if (age && locks_ == ReadLocks::kLockRows) {
        ItemPointerData tid = tid_of({{partition.id(), slot}, history.tag(*age)});
        const bool frozen = history[*age].certainty == Certainty::kFrozen;
        PredicateLockTID(table_, &tid, snapshot_,
                         frozen ? FrozenTransactionId : history[*age].stamp.xid);
      }
      check_conflicts(partition, slot);
    }
    if (!age) return Sight::kInvisible;
    // A version that nothing holds may be taken back, and its tag given to another.
    if (into.copy(partition, slot, history.tag(*age), hold_) &&
        into.header().stamp.xid == history[*age].stamp.xid) {
      return Sight::kVisible;
    }
  }
}

// Looks at the row again now that it is locked: a writer that came sooner has not seen the lock.
void Viewer::check_conflicts(Partition& partition, SlotId slot) {
  const auto check_unseen = [&](const Change& change) {
    if (sees(change)) return false;
    const Fate fate = fate_of(change);
    if (fate == Fate::kRunning || fate == Fate::kCommitted) {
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

bool Viewer::read(const Segment& rows, VersionId version, RowBuffer& into) {
  Partition* partition = rows.find(version.row.partition);
  if (partition == nullptr) return false;
  // The executor asks this way for versions that its snapshot or its transaction holds.
  if (snapshot_->snapshot_type == SNAPSHOT_ANY) {
    return into.copy(*partition, version.row.slot, version.tag, Hold::kHeld);
  }
  return read(*partition, version.row.slot, into) == Sight::kVisible &&
         into.header().tag() == version.tag;
}

bool Viewer::sees(const Segment& rows, VersionId version) {
  Partition* partition = rows.find(version.row.partition);
  if (partition == nullptr) return false;
  const History history(*partition, version.row.slot);
  const std::optional<size_t> age = history.age_of(version.tag);
  return age && (snapshot_->snapshot_type == SNAPSHOT_ANY || choose(history) == age);
}

Sight Viewer::look(const Segment& rows, RowId row) {
  const History history(rows.partition(row.partition), row.slot);
  if (history.size() == 0) return Sight::kGone;
  return choose(history) ? Sight::kVisible : Sight::kInvisible;
}

VersionId Viewer::latest(const Segment& rows, VersionId start) {
  return follow_updates(rows, start, [&](const Change& change) { return sees(change); });
}

}  // namespace mmrel
