// A backend's copy of one version of a row.
#pragma once

#include "mmrel/pg/server.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {

// Whether something, such as the reader's snapshot, keeps a version from being reclaimed. If so,
// its strings are copied only on demand, and its large values not at all.
enum class Hold : uint8_t { kNone, kHeld };

class RowBuffer {
 public:
  explicit RowBuffer(MemoryContext context) : context_(context) {}
  void release();

  // Copies the slot of the newest version, without the latch. accept must follow kCopied.
  CopyOutcome copy_newest_slot(Partition& partition, SlotId slot) {
    partition_ = &partition;
    slot_ = slot;
    const CopyOutcome seen = copy_newest(partition, slot, copy_);
    return seen == CopyOutcome::kNeedsLatch && copy_.buffer.empty() ? copy_first_slot() : seen;
  }
  // Finishes the copy that copy_newest_slot began. False if that version is gone.
  bool accept(Hold hold) {
    set_hold(hold);
    return hold == Hold::kHeld || complete();
  }

  // False if there is no such version.
  bool copy(Partition& partition, SlotId slot, VersionTag tag, Hold hold);

  // Makes the strings readable. Pointers to other fields stay valid. False if the version is gone.
  bool complete() {
    return !copy_.lacks_strings || complete_copy(*partition_, copy_) ||
           copy_latched(header().tag());
  }
  // Whether a complete copy still points into shared memory.
  bool borrows() const { return copy_.borrowed; }

  Partition& partition() const { return *partition_; }
  RowId row() const { return {partition_->id(), slot_}; }
  const SlotHeader& header() const { return copy_.header(); }
  const Layout& layout() const { return *copy_.layout; }
  const std::byte* bytes() const { return copy_.buffer.data(); }

 private:
  void set_hold(Hold hold) {
    copy_.large_values = hold == Hold::kHeld ? LargeValues::kBorrow : LargeValues::kCopy;
  }
  CopyOutcome copy_first_slot();
  bool copy_latched(VersionTag tag);
  void grow();

  RowCopy copy_;
  Partition* partition_ = nullptr;
  SlotId slot_{};
  MemoryContext context_;
  // The buffer's blocks. Each starts with a pointer to the smaller block before it, which is kept
  // because callers may still point into it.
  void* blocks_ = nullptr;
};

}  // namespace mmrel
