// A copy of which transaction made each version of a row, and which ended the row. It lets a
// process decide visibility without holding the partition's latch.
#pragma once

#include <cassert>

#include "mmrel/storage/row.h"

namespace mmrel {

struct Change {
  Stamp stamp;
  CommitState commit_state;
};

// Reads the end of a row without the latch. `header` is a copy of an ended row's header, taken no
// earlier than `version`. Returns nothing if a writer interfered or the end is not the first note;
// use a History then.
std::optional<Change> read_end_optimistically(const Partition& partition, const SlotHeader& header,
                                              LatchVersion version);

class History {
 public:
  // Takes the partition's latch. A slot that holds no live row has no versions.
  History(Partition& partition, SlotId slot);

  // Versions are numbered by age, from 0 for the newest.
  size_t size() const { return size_; }
  const Change& operator[](size_t age) const {
    assert(age < size_);
    return changes_[age];
  }
  VersionTag tag(size_t age) const {
    assert(age < size_);
    return static_cast<VersionTag>((static_cast<size_t>(newest_tag_) - age) % kVersionTags);
  }
  std::optional<size_t> age_of(VersionTag tag) const {
    const size_t age = mmrel::age_of(tag, newest_tag_);
    return age < size_ ? std::optional(age) : std::nullopt;
  }

  std::optional<Change> end;
  std::optional<RowId> forward;
  // The transaction that locked the row last. It may have finished.
  std::optional<Xid> locker;
  std::optional<uint32_t> speculation_token;

 private:
  size_t size_ = 0;
  VersionTag newest_tag_{};
  Change changes_[kVersionTags];
};

}  // namespace mmrel
