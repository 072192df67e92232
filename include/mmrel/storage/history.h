// Who made each version of a row, and who ended it: a copy that can be judged without the latch.
#pragma once

#include "mmrel/storage/row.h"

namespace mmrel {

struct Change {
  Stamp stamp;
  Certainty certainty;
};

// Who ended a row, without the latch. `header` is a copy that says it is ended, taken no sooner
// than `version`. Nothing if a writer interfered or the end is not the first note: ask a History
// then.
std::optional<Change> glance_at_end(const Partition& partition, const SlotHeader& header,
                                    LatchVersion version);

class History {
 public:
  // Takes the latch. A slot that holds no live row has no versions.
  History(Partition& partition, SlotId slot);

  // Versions are numbered by age, from 0 for the newest.
  size_t size() const { return size_; }
  const Change& operator[](size_t age) const { return changes_[age]; }
  VersionTag tag(size_t age) const {
    return static_cast<VersionTag>((static_cast<size_t>(newest_tag_) - age) % kVersionTags);
  }
  std::optional<size_t> age_of(VersionTag tag) const {
    const size_t age = mmrel::age_of(tag, newest_tag_);
    return age < size_ ? std::optional(age) : std::nullopt;
  }

  std::optional<Change> end;
  std::optional<RowId> forward;
  // The transaction of the latest lock, which may be over.
  std::optional<Xid> locker;
  std::optional<uint32_t> speculation_token;

 private:
  size_t size_ = 0;
  VersionTag newest_tag_{};
  Change changes_[kVersionTags];
};

}  // namespace mmrel
