// Prefix codes for byte strings that may share a long beginning.
//
// The pivot is one of an index's strings, chosen once. A code's first byte says where a string
// first differs from the pivot and whether it is lower or higher. The string's next seven bytes
// follow. So the beginning that it shares with the pivot, however long, costs no bits. Thread-safe.
#pragma once

#include <algorithm>
#include <mutex>

#include "mmrel/index/prefix.h"
#include "mmrel/memory/latch.h"

namespace mmrel {

// Only a string that cannot contain zero bytes can have an exact code, which a zero byte ends.
enum class ZeroBytes : uint8_t { kPossible, kNone };

class Pivot {
 public:
  // A position up to this, and lower or higher, fit in one byte.
  static constexpr size_t kLongest = 126;

  Bytes bytes() const { return {bytes_, size_}; }
  bool is_chosen() const { return chosen_.load(std::memory_order_acquire); }

  // Does nothing if the pivot has been chosen already.
  void choose(Bytes string) {
    const std::lock_guard guard(latch_);
    if (is_chosen()) return;
    size_ = static_cast<uint8_t>(std::min(string.size(), kLongest));
    std::copy_n(string.begin(), size_, bytes_);
    chosen_.store(true, std::memory_order_release);
  }

  // Until the pivot is chosen, it counts as the empty string.
  Code code_of(Bytes string, ZeroBytes zeros) const {
    const size_t shared = count_shared(string);
    const Bytes rest = string.subspan(shared);
    const bool below = shared < size_ && (rest.empty() || rest[0] < bytes_[shared]);
    const uint64_t code = uint64_t{below ? shared : 254 - shared} << 56 | code_of_bytes(rest) >> 8;
    if (zeros == ZeroBytes::kPossible || rest.size() > 6) return {code, 64, Precision::kPartial};
    return {code, static_cast<unsigned>(8 * (rest.size() + 2)), Precision::kExact};
  }

 private:
  size_t count_shared(Bytes string) const {
    const size_t most = std::min<size_t>(string.size(), size_);
    size_t shared = 0;
    while (shared + 8 <= most && same_field(&string[shared], bytes_ + shared, 8)) shared += 8;
    while (shared < most && string[shared] == bytes_[shared]) shared++;
    return shared;
  }

  RankedLatch<LockRank::kPivot> latch_;
  std::atomic<bool> chosen_{false};
  uint8_t size_ = 0;
  std::byte bytes_[kLongest] = {};
};

}  // namespace mmrel
