// Reading a spool's items in the order of a tree. Its chunks are sorted one by one, and merged as
// they are read.
#pragma once

#include "mmrel/access/ttree/sort.h"

namespace mmrel {

enum class ItemCodes : uint8_t { kMissing, kPresent };

// Allocates in the current memory context.
class SortedItems {
 public:
  SortedItems(const OpenIndex& open, ItemSpool& items, ItemCodes codes, Uniqueness uniqueness);

  // The next items, which are valid until the next call. Empty after the last.
  std::span<const BuildItem> next();

 private:
  // A sorted chunk, of which a few items are in memory.
  struct Run {
    size_t next;  // in the spool
    size_t end;
    std::span<BuildItem> buffer;
    std::span<const BuildItem> rest;  // of the buffer
    KeyBuffer key;                    // of the first of `rest`, if has_key
    bool has_key;
  };

  void start_runs();
  bool refill(Run& run);
  const KeyBuffer& key_of(Run& run) const;
  bool precedes(Run& a, Run& b) const;
  void sift_down(size_t at);
  void check_unique(Run& run);

  OpenIndex open_;
  ItemSpool& items_;
  Uniqueness uniqueness_;
  IndexReader reader_;
  std::span<const BuildItem> only_chunk_;
  // A binary heap of the runs that have items left, the least first.
  Vector<Run*> heap_;
  Vector<BuildItem> merged_;
  std::optional<BuildItem> last_current_;
};

}  // namespace mmrel
