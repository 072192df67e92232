// The second half of a slot's header, which readers of batches test and pick apart as one word.
#pragma once

#include "mmrel/storage/slot.h"

namespace mmrel {

class SlotFlags {
 public:
  explicit SlotFlags(const std::byte* slot)
      : bits_(load_unaligned<uint64_t>(slot + sizeof(Stamp))) {}

  bool is_live() const { return (bits_ & kState) == kLive; }
  bool is_settled() const {
    return (bits_ & (kState | kCommitState | kEnded)) == (kLive | kFrozen);
  }
  bool is_current() const { return (bits_ & (kState | kEnded)) == kLive; }
  uint64_t tag() const { return (bits_ >> kTagShift) % kVersionTags; }

 private:
  static constexpr uint64_t kState = 7;
  static constexpr uint64_t kCommitState = 3 << 3;
  static constexpr uint64_t kEnded = 1 << 5;
  static constexpr int kTagShift = 6;
  static constexpr auto kLive = static_cast<uint64_t>(SlotState::kLive);
  static constexpr auto kFrozen = static_cast<uint64_t>(CommitState::kFrozen) << 3;

  uint64_t bits_;
};

}  // namespace mmrel
