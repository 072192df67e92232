// Sorting the entries of a tree that is being built: by prefix, and by key only where prefixes tie.
// Entries that are in order already take one pass.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/access/ttree/place.h"

namespace mmrel {

// Allocates in the current memory context.
class BuildSorter {
 public:
  BuildSorter(Relation relation, Relation index, RowIndex& entries, Uniqueness uniqueness);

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
  void choose_pivot(std::span<const BuildItem> items);
  Tie read_key(const BuildItem& item);
  int compare_keys(const Tie& a, const Tie& b) const;
  void sort_ties(std::span<BuildItem> items);
  bool sort_equal_keys(std::span<Tie> ties) const;
  void check_unique(std::span<const Tie> equals) const;

  Relation relation_;
  Relation index_;
  Uniqueness uniqueness_;
  MemoryContext ties_context_;
  IndexReader reader_;
};

}  // namespace mmrel
