// Which version of a row a snapshot sees. The rules are the server's, as they are for heap.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/storage/history.h"
#include "mmrel/storage/segment.h"
#include "mmrel/txn/row_buffer.h"

extern "C" {
#include "utils/snapshot.h"
}

namespace mmrel {

enum class Visibility : uint8_t {
  kVisible,
  kInvisible,
  kGone,  // no snapshot sees the row
};

// What a serializable transaction's reads have to do about predicate locks.
enum class ReadLocks : uint8_t { kTableIsLocked, kLockRows };

// Belongs to one scan or lookup. The snapshot must not change meanwhile.
class SnapshotReader {
 public:
  SnapshotReader(Relation table, Snapshot snapshot, ReadLocks locks);

  Snapshot snapshot() const { return snapshot_; }
  // The last other transaction that the snapshot was found to see, if any.
  Xid last_seen() const { return last_seen_; }
  // Whether reads take predicate locks on rows. If not, a caller may skip read() for a version that
  // it knows to be the newest and visible.
  bool locks_rows() const { return serializable_ && locks_ == ReadLocks::kLockRows; }

  // Copies the version that the snapshot sees.
  Visibility read(Partition& partition, SlotId slot, RowBuffer& into) {
    const CopyOutcome seen = into.copy_newest_slot(partition, slot);
    if (seen == CopyOutcome::kNoRow) return Visibility::kGone;
    if (seen == CopyOutcome::kCopied && plain_ && !into.header().ended) {
      const SlotHeader& header = into.header();
      if (header.commit_state == CommitState::kFrozen || header.stamp.xid == last_seen_ ||
          sees({header.stamp, header.commit_state})) {
        into.accept(Hold::kHeld);
        return Visibility::kVisible;
      }
    }
    if (seen == CopyOutcome::kCopied && snapshot_->snapshot_type == SNAPSHOT_ANY) {
      const SlotHeader& header = into.header();
      if (into.accept(header.ended ? hold_ : hold_on_current({header.stamp, header.commit_state})))
        return Visibility::kVisible;
    }
    return read_history(partition, slot, into);
  }

  // Copies one version, if the snapshot sees it.
  bool read(const Segment& rows, VersionId version, RowBuffer& into);
  // These copy nothing, and take no predicate lock.
  bool sees(const Segment& rows, VersionId version);
  Visibility visibility_of(const Segment& rows, RowId row);
  // Follows updates, also into other slots, for as long as the snapshot sees them.
  VersionId latest(const Segment& rows, VersionId start);

 private:
  bool sees(const Change& change);
  std::optional<size_t> choose(const History& history);
  bool sees_end(Partition& partition, SlotId slot, RowBuffer& scratch);
  Visibility read_history(Partition& partition, SlotId slot, RowBuffer& into);
  Hold hold_on_current(const Change& made) const;
  void check_conflicts(Partition& partition, SlotId slot);

  Relation table_;
  Snapshot snapshot_;
  ReadLocks locks_;
  Hold hold_;
  bool serializable_;
  // An MVCC snapshot with no serialization conflicts to check, so a visible newest version needs no
  // further work.
  bool plain_;
  Xid last_seen_ = InvalidTransactionId;
};

// Follows a row's updates and moves from `start`, for as long as counts(change) holds. Returns the
// last version reached.
template <typename Counts>
VersionId follow_updates(const Segment& rows, VersionId start, Counts counts) {
  VersionId version = start;
  for (std::optional<Xid> mover; Partition* partition = rows.find(version.row.partition);) {
    const History history(*partition, version.row.slot);
    std::optional<size_t> age = history.age_of(version.tag);
    if (!age || (mover && history[*age].stamp.xid != *mover)) break;
    while (*age > 0 && counts(history[*age - 1])) --*age;
    start = {version.row, history.tag(*age)};
    if (*age > 0 || !history.end || !history.forward || !counts(*history.end)) break;
    mover = history.end->stamp.xid;
    version = {*history.forward};
  }
  return start;
}

}  // namespace mmrel
