// What a ttree has learnt from its text keys. Its prefixes depend on that, so it is kept with them:
// in a saved order, and through a rewrite.
#pragma once

#include "mmrel/index/pivots.h"
#include "mmrel/index/spellings.h"

namespace mmrel {

struct KeyDictionary {
  static constexpr size_t kMaxSavedSize = Pivots::kMaxSavedSize + Spellings::kMaxSavedSize;

  explicit KeyDictionary(Account& account) : pivots(account), spellings(account) {}

  // About what it takes after a build: a block of spellings, and pivots for the first keys.
  static size_t estimate_bytes(size_t keys) {
    return keys > 0 ? 4096 + std::min<size_t>(keys, 255) * 80 : 0;
  }
  size_t bytes() const { return pivots.bytes() + spellings.bytes(); }

  void save(Vector<std::byte>& stream) const {
    pivots.save(stream);
    spellings.save(stream);
  }
  static bool is_well_formed(Bytes saved) {
    return Pivots::skip(saved) && Spellings::is_well_formed(saved);
  }
  // The bytes must be well formed, and the dictionary unused. False when memory is full.
  bool restore(Bytes saved) { return pivots.restore(saved) && spellings.restore(saved); }

  Pivots pivots;
  Spellings spellings;
};

}  // namespace mmrel
