// What the bytes of a fuzzer's input mean.
#pragma once

#include <utility>

#include "mmrel/log/log_reader.h"

namespace mmrel::fuzz {

// The first byte chooses the reader that gets the rest.
enum class Reader : uint8_t { kHeads, kLog, kBin, kDirectory, kOrder, kStrands, kAdopted };
inline constexpr size_t kReaders = 7;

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

// A log with one page in each strand.
class SinglePages final : public LogPages {
 public:
  explicit SinglePages(std::span<const Bytes> pages) { std::ranges::copy(pages, pages_); }

  std::optional<Bytes> next_page(size_t strand) override {
    return std::exchange(pages_[strand], std::nullopt);
  }
  PageNumber current_page(size_t strand) const override { return page_of(strand); }

  static PageNumber page_of(size_t strand) { return static_cast<PageNumber>(strand + 1); }
  static size_t strand_of(PageNumber page) { return static_cast<size_t>(page) - 1; }

 private:
  std::optional<Bytes> pages_[kMaxStrands];
};

}  // namespace mmrel::fuzz
