// Keeping the order of a table's indexes through a rewrite, after which the server builds them
// anew.
//
// The copy notes where each row goes. Each index is then built from the entries that it had, with
// their rows translated, and only the rows that it did not name are sorted.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Notes where a copy from one mmrel table to another puts the rows.
class Relocation {
 public:
  Relocation(Relation source, Relation target, RowOrder order);

  // If the order is kept, `from` rises.
  void note(RowId from, RowId to) {
    if (from.number() - first_ >= targets_.size()) start_partition(from.partition);
    targets_[from.number() - first_] = to.number();
    keeps_order_ = keeps_order_ && std::exchange(next_target_, to.number() + 1) <= to.number();
  }

  // The links of the table's foreign keys, and of those that refer to it, follow the rows.
  void finish();

 private:
  void start_partition(PartitionId id);
  void translate_noted();

  Relation source_;
  Relation target_;
  // For the rows from `first_` on: those of one partition, or of all if they come in any order.
  uint64_t first_ = 0;
  Vector<uint64_t> targets_;
  uint64_t next_target_ = 0;
  bool keeps_order_;
};

// For when ALTER TABLE has filled the target of a rewrite. If the source is a heap, this reads the
// order of its btrees.
void note_rewritten(Relation target);

// Fills an empty index. Nothing unless its table has just been rewritten, and it has an order.
std::optional<IndexBuildResult> recycle(Relation relation, Relation index, IndexInfo* info,
                                        TableIndex& created);

}  // namespace mmrel
