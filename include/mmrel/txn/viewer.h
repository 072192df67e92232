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

enum class Sight : uint8_t {
  kVisible,
  kInvisible,
  kGone,  // no snapshot sees the row
};

// What a serializable transaction's reads have to do about predicate locks.
enum class ReadLocks : uint8_t { kTableIsLocked, kLockRows };

// Belongs to one scan or lookup. The snapshot must not change meanwhile.
class Viewer {
 public:
  Viewer(Relation table, Snapshot snapshot, ReadLocks locks);

  Snapshot snapshot() const { return snapshot_; }
  // Another transaction that the snapshot is known to see, if any.
  Xid last_seen() const { return last_seen_; }
  // If not, a reader may take a version that it knows to be the newest and visible without asking.
  bool locks_rows() const { return serializable_ && locks_ == ReadLocks::kLockRows; }

  // Copies the version that the snapshot sees.
  Sight read(Partition& partition, SlotId slot, RowBuffer& into) {
    const Glance seen = into.glance(partition, slot);
    if (seen == Glance::kNoRow) return Sight::kGone;
    if (seen == Glance::kCopied && plain_ && !into.header().ended) {
      const SlotHeader& header = into.header();
      if (header.certainty == Certainty::kFrozen || header.stamp.xid == last_seen_ ||
          sees({header.stamp, header.certainty})) {
        into.accept(Hold::kHeld);
        return Sight::kVisible;
      }
    }
    if (seen == Glance::kCopied && snapshot_->snapshot_type == SNAPSHOT_ANY && into.accept(hold_)) {
      return Sight::kVisible;
    }
    return read_history(partition, slot, into);
  }

  // Copies one version, if the snapshot sees it.
  bool read(const Segment& rows, VersionId version, RowBuffer& into);
  // These copy nothing, and take no predicate lock.
  bool sees(const Segment& rows, VersionId version);
  Sight look(const Segment& rows, RowId row);
  // Follows updates, also into other slots, for as long as the snapshot sees them.
  VersionId latest(const Segment& rows, VersionId start);

 private:
  bool sees(const Change& change);
  std::optional<size_t> choose(const History& history);
  bool sees_end(Partition& partition, SlotId slot, RowBuffer& scratch);
  Sight read_history(Partition& partition, SlotId slot, RowBuffer& into);
  void check_conflicts(Partition& partition, SlotId slot);

  Relation table_;
  Snapshot snapshot_;
  ReadLocks locks_;
  Hold hold_;
  bool serializable_;
  // An MVCC snapshot with nothing to report, so that a look at the newest version is enough.
  bool plain_;
  Xid last_seen_ = InvalidTransactionId;
};

// The last version from `start` on that was made by a change for which counts(change) holds.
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
