// Makes the normalized keys of frequent collated strings exact, such as the values of a status.
//
// Strings with equal weights may still differ, in case for one. So no further column can follow the
// weights in a normalized key. But once one *spelling* of those weights is fixed, each string that
// has them is below that spelling, equal to it or above it, and one more byte can say which. An
// index keeps the spellings of the first few short strings that it gets.
//
// Invariant: weights that have had an entry without a spelling never get one.
//
// Thread-safe. Readers take no latch.
#pragma once

#include <atomic>
#include <optional>

#include "mmrel/memory/account.h"
#include "mmrel/memory/bytes.h"
#include "mmrel/memory/latch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class Spellings {
 public:
  static constexpr size_t kMaxSavedSize = size_t{4} << 10;

  explicit Spellings(Account& account) : account_(account) {}
  ~Spellings();
  Spellings(const Spellings&) = delete;
  Spellings& operator=(const Spellings&) = delete;

  struct Found {
    std::optional<Bytes> text;
    // If not, the weights have no entry yet, and may get a spelling with their first.
    bool is_final;
  };
  Found find(Bytes weights) const;
  // For a new entry: returns the spelling of its weights, which may now be `text`.
  std::optional<Bytes> admit(Bytes weights, Bytes text);

  size_t bytes() const { return count_.load(std::memory_order_relaxed) > 0 ? kBlockSize : 0; }

  // Appends the spellings to a saved order. docs/file-format.md has the format.
  void save(Vector<std::byte>& stream) const;
  static bool is_well_formed(Bytes saved);
  // The bytes must be well formed, and nothing admitted yet. False when memory is full.
  bool restore(Bytes saved);

 private:
  struct Block;
  static constexpr size_t kBlockSize = 4096;

  bool add(Bytes weights, Bytes text);

  Account& account_;
  RankedLatch<LockRank::kSpellings> latch_;
  std::atomic<bool> is_closed_{false};
  std::atomic<uint8_t> count_{0};
  Block* block_ = nullptr;
};

}  // namespace mmrel
