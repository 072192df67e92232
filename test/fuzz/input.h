// What the bytes of a fuzzer's input mean.
#pragma once

#include "mmrel/log/batch_reader.h"

namespace mmrel::fuzz {

// The first byte chooses the reader that gets the rest.
enum class Reader : uint8_t { kHeads, kLog, kBin, kDirectory, kOrder };
inline constexpr size_t kReaders = 5;

inline constexpr size_t kFilePages = 64;

// An xid carries its outcome, so that a mutation can change it.
inline constexpr Xid kOld = 4;
inline constexpr Xid kAborted = 6;
inline constexpr Xid kRecent = 7;

class Outcomes final : public OutcomeSource {
 public:
  Outcome outcome_of(Xid xid) override {
    if (xid % 4 == kAborted % 4) return Outcome::kAborted;
    return xid % 4 == kRecent % 4 ? Outcome::kRecent : Outcome::kOld;
  }
};

}  // namespace mmrel::fuzz
