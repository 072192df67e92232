// Sorting the entries of a tree that is being built: by prefix, and by key only where prefixes tie.
// Entries that are in order already take one pass.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/access/ttree/place.h"

namespace mmrel {

// Sorts one chunk at a time. Allocates in the current memory context.
class BuildSorter {
 public:
  BuildSorter(const OpenIndex& open, Uniqueness uniqueness);

  // Does nothing unless the index has pivots, and none has been chosen.
  void choose_pivots(ItemSpool& items);
  void add_prefixes(std::span<BuildItem> items);
  // The items must have their prefixes.
  void sort(std::span<BuildItem> items);

 private:
  struct Tie {
    BuildItem item;
    Datum* keys;
    bool* nulls;
  };

  void add_prefix(BuildItem& item);
  Tie copy_key(const BuildItem& item, size_t& bytes);
  int compare_keys(const Tie& a, const Tie& b) const;
  void sort_ties(std::span<BuildItem> items, size_t most_copies);
  size_t sort_copies(std::span<BuildItem> items);
  bool sort_equal_keys(std::span<Tie> ties);
  std::span<BuildItem> split_around_key(std::span<BuildItem> items);
  void check_unique(const BuildItem& item, const BuildItem*& first_current);

  OpenIndex open_;
  Uniqueness uniqueness_;
  MemoryContext ties_context_;
  IndexReader reader_;
  KeyBuffer splitter_;
};

// Raises the error for a key that two current rows have, unless a null in it makes that legal.
void refuse_duplicate(const OpenIndex& open, const KeyBuffer& key);

}  // namespace mmrel
