// Keeping the order of a table's indexes through a rewrite, after which the server rebuilds them.
//
// The copy records where each row goes. Each index is then built from its old entries, with their
// rows translated, and only the rows that had no entry are sorted.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/table/residency.h"

namespace mmrel {

struct RewriteState;

// Records where a copy from one mmrel table to another puts the rows.
class Relocation {
 public:
  Relocation(Relation source, Relation target, RowOrder order);

  // With RowOrder::kKept, rows must be noted in ascending order of `from`.
  void note(RowId from, RowId to) {
    if (targets_.empty()) return;
    if (from.number() - first_ >= targets_.size()) start_partition(from.partition);
    assert(from.number() - first_ < targets_.size());
    targets_[from.number() - first_] = to.number();
    keeps_order_ = keeps_order_ && std::exchange(next_target_, to.number() + 1) <= to.number();
  }

  // Completes the translation, and updates the links of the foreign keys from and to the table.
  void finish();

 private:
  void start_partition(PartitionId id);
  void translate_noted();

  Relation source_;
  Relation target_;
  RewriteState& rewrite_;
  // The new numbers of the rows from `first_` on: of one partition if rows come in order, and
  // otherwise of the whole table. Empty if those would not fit in maintenance_work_mem.
  uint64_t first_ = 0;
  Vector<uint64_t> targets_;
  uint64_t next_target_ = 0;
  bool keeps_order_;
};

// Called when ALTER TABLE has filled the target of a rewrite. If the source is a heap, this reads
// the order of its btrees.
void note_rewritten(Relation target);

// Fills an empty index from its old order. Returns nothing unless the table has just been rewritten
// and that order was kept.
std::optional<IndexBuildResult> recycle(Relation relation, Relation index, IndexInfo* info,
                                        TableIndex& created);

}  // namespace mmrel
