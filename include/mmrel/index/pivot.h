// Codes for strings of bytes that may all begin alike.
//
// The pivot is one of an index's strings, chosen once. A code says in its first byte where a string
// parts from the pivot and to which side, and goes on with the string's next seven bytes. So the
// start that it shares with the pivot, however long, costs no bits. Thread-safe.
#pragma once

#include <algorithm>
#include <mutex>

#include "mmrel/index/prefix.h"
#include "mmrel/memory/latch.h"

namespace mmrel {

// A string without zero bytes can have an exact code, which ends in one.
enum class ZeroBytes : uint8_t { kPossible, kNone };

class Pivot {
 public:
  // Both sides of this many places fit in a byte.
  static constexpr size_t kLongest = 126;

  Bytes bytes() const { return {bytes_, size_}; }
  bool is_chosen() const { return chosen_.load(std::memory_order_acquire); }

  // Does nothing if one is chosen.
  void choose(Bytes string) {
    const std::lock_guard guard(latch_);
    if (is_chosen()) return;
    size_ = static_cast<uint8_t>(std::min(string.size(), kLongest));
    std::copy_n(string.begin(), size_, bytes_);
    chosen_.store(true, std::memory_order_release);
  }

  // Until one is chosen, the pivot is the empty string.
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

  Latch latch_;
  std::atomic<bool> chosen_{false};
  uint8_t size_ = 0;
  std::byte bytes_[kLongest] = {};
};

}  // namespace mmrel
