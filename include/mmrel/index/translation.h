// Maps each row of a table to its place in a rewritten copy: Aoki's table for translating TIDs.
//
// A page here is the rows whose TIDs share a block number. A copy that keeps the order of the rows
// sends those of one page to adjacent slots, in one *run* or a few. So a page needs only the place
// where its rows begin and, if it has gaps, which the copy closes, a mask of its copied slots. A
// page whose rows are scattered has a run for each row. Belongs to one process.
#pragma once

#include <span>

#include "mmrel/memory/bytes.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/ids.h"

namespace mmrel {

class Translation {
 public:
  static constexpr uint64_t kNotCopied = kMaxPartitions * kMaxSlots;

  explicit Translation(LocalMemory memory) : pages_(memory), masks_(memory), runs_(memory) {}

  // `targets` has the number of the new row, or kNotCopied, for each slot of the page. Pages may
  // come in any order, but each only once.
  void add_page(size_t page, std::span<const uint64_t> targets);

  // The number of the new row, or kNotCopied.
  uint64_t find(size_t page, size_t slot) const {
    if (page >= pages_.size() || slot >= pages_[page].slots) return kNotCopied;
    const Page& found = pages_[page];
    size_t rank = slot;
    if (found.mask != kNoMask) {
      const Mask mask = masks_[found.mask + slot / kSlotsPerMask];
      const uint64_t bit = uint64_t{1} << slot % kSlotsPerMask;
      if ((mask.copied & bit) == 0) return kNotCopied;
      rank = mask.before + count_bits(mask.copied & (bit - 1));
    }
    const Run* run = &runs_[found.run];
    if (found.is_scattered) return run[rank].first;
    for (rank += found.skipped; rank >= run->length; run++) rank -= run->length;
    return run->first + rank;
  }

  size_t bytes() const {
    return pages_.size() * sizeof(Page) + masks_.size() * sizeof(Mask) + runs_.size() * sizeof(Run);
  }

 private:
  static constexpr uint32_t kNoMask = UINT32_MAX;

  struct Page {
    uint32_t run = 0;
    uint32_t mask = kNoMask;
    uint16_t skipped = 0;  // the rows of that run that belong to earlier pages
   uint16_t slots : 15 = 0;
    uint16_t is_scattered : 1 = 0;
  };

  static constexpr size_t kSlotsPerMask = 55;
  // Mask::before has to count them.
  static constexpr size_t kMaxSlotsPerPage = size_t{1} << (64 - kSlotsPerMask);

  struct Mask {
    uint64_t copied : kSlotsPerMask;
    uint64_t before : 64 - kSlotsPerMask;  // the page's copied rows in earlier masks
  };

  struct Run {
    uint64_t first : 48;
    uint64_t length : 16;
  };

  Vector<Page> pages_;
  Vector<Mask> masks_;
  Vector<Run> runs_;
};

}  // namespace mmrel
