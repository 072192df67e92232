// Where a copy of a table has put each row: Aoki's table for translating TIDs.
//
// A copy that keeps the order of the rows sends those of one page to adjacent slots, in one *run*
// or a few. So a page needs only the place where its rows begin and, since the copy closes gaps, a
// mask of its slots if it has any. A page whose rows are scattered has a run for each. Belongs to
// one process.
#pragma once

#include <bit>
#include <optional>
#include <span>

#include "mmrel/memory/local.h"
#include "mmrel/storage/ids.h"

namespace mmrel {

class Translation {
 public:
  static constexpr uint64_t kNotCopied = UINT64_MAX;

  explicit Translation(LocalMemory memory) : pages_(memory), masks_(memory), runs_(memory) {}

  // `targets` has the number of the new row for each slot of the page, of which there are at most
  // kMaxSlots. Pages may come in any order, but each only once.
  void add_page(size_t page, std::span<const uint64_t> targets);

  std::optional<RowId> find(size_t page, size_t slot) const {
    if (page >= pages_.size() || slot >= pages_[page].slots) return std::nullopt;
    const Page& found = pages_[page];
    size_t rank = slot;
    if (found.mask != kNoMask) {
      const uint64_t* words = &masks_[found.mask];
      const uint64_t bit = uint64_t{1} << slot % 64;
      if ((words[slot / 64] & bit) == 0) return std::nullopt;
      rank = std::popcount(words[slot / 64] & (bit - 1));
      for (size_t word = 0; word < slot / 64; word++) rank += std::popcount(words[word]);
    }
    const Run* run = &runs_[found.run];
    if (found.is_scattered) return RowId::from_number(run[rank].first);
    for (rank += found.skipped; rank >= run->length; run++) rank -= run->length;
    return RowId::from_number(run->first + rank);
  }

  size_t bytes() const {
    return pages_.size() * sizeof(Page) + masks_.size() * sizeof(uint64_t) +
           runs_.size() * sizeof(Run);
  }

 private:
  static constexpr uint32_t kNoMask = UINT32_MAX;

  struct Page {
    uint32_t run = 0;
    uint32_t mask = kNoMask;
    uint16_t skipped = 0;  // the rows of that run that are earlier pages'
   uint16_t slots : 15 = 0;
    uint16_t is_scattered : 1 = 0;
  };

  struct Run {
    uint64_t first : 48;
    uint64_t length : 16;
  };

  Vector<Page> pages_;
  Vector<uint64_t> masks_;
  Vector<Run> runs_;
};

}  // namespace mmrel
