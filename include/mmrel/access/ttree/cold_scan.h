// Scanning a partly loaded ttree: the rows of its saved order, merged with the entries in memory.
#pragma once

#include "mmrel/access/order/saved_rows.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/table/residency.h"

namespace mmrel {

// What is left of one range of a scan.
struct RemainingRange {
  RemainingRange(IndexReader& reader, MemoryContext context)
      : start(reader), end(reader), last_key(context), resumption_(reader) {}

  // The place from which the scan continues. Valid until the next call, or until last_key changes.
  Place& origin(bool forward) {
    if (!last_row_) return forward ? start : end;
    const Edge edge = forward ? Edge::kAfter : Edge::kBefore;
    if (last_prefix_)
      return resumption_.set({}, {*last_prefix_, *last_prefix_, true}, *last_row_, edge);
    return resumption_.set(last_key, terms_, *last_row_, edge);
  }

  // Notes the last entry that the scan has passed. Its key must be in last_key, unless a decisive
  // prefix is given.
  void pass(std::optional<RowId> row, std::optional<uint64_t> prefix = std::nullopt) {
    last_row_ = row;
    last_prefix_ = prefix;
  }

  Place start;
  Place end;
  KeyBuffer last_key;

 private:
  std::optional<RowId> last_row_;
  std::optional<uint64_t> last_prefix_;
  Place resumption_;
  Term terms_[kMaxKeyColumns];
};

// Returns the number of saved entries before a place, which is known to be from `least` to `most`.
// Loads the partitions of the rows that it has to compare.
size_t seek_saved(SavedRows& saved, IndexReader& reader, const Place& place, size_t least,
                  size_t most);

// Lists a window of rows at a time, and requests their partitions together. The window grows as the
// scan goes on.
class ColdScan {
 public:
  ColdScan(IndexScanDesc scan, IndexReader& reader, TableIndex& shared, RemainingRange& remaining,
           MemoryContext context);

  // next_key_ is swapped with RemainingRange::last_key, so it is allocated in the parent of the
  // context. That parent must last as long as the RemainingRange.
  void release() { next_key_.release(); }

  // Called after the RemainingRange has been reset.
  void restart() {
    rows_.clear();
    passed_.clear();
    taken_ = resident_ = 0;
    is_placed_ = false;
    has_more_ = true;
  }
  void shrink_window() { window_ = kFirstWindow; }

  // Returns the next rows, whose partitions are in memory: an empty span at the end of the range.
  // Returns nothing if the index is fully loaded by now, so that the tree has all remaining rows.
  std::optional<std::span<const RowId>> take(bool forward, RowOrder order, size_t most);

  // Reads a row's key into RemainingRange::last_key. The scan's snapshot must see the row.
  void resume_from(RowId row);

 private:
  static constexpr size_t kFirstWindow = 4;

  void note_last_passed();
  void list_window(bool forward);
  void list_saved(bool forward, size_t limit);
  std::optional<RowId> next_in_tree(bool forward, bool& is_covered);

  IndexScanDesc scan_;
  IndexReader& reader_;
  TableIndex& shared_;
  RemainingRange& remaining_;
  SavedRows saved_;
  KeyBuffer next_key_;

  size_t window_ = kFirstWindow;
  Vector<RowId> rows_;
  size_t taken_ = 0;
  size_t resident_ = 0;
  // The window's saved rows that come after the last one that the RemainingRange knows, in order.
  Vector<RowId> passed_;
  bool has_more_ = false;
  // The scan's current position in the saved order, and the position at which the range ends.
  bool is_placed_ = false;
  size_t place_ = 0;
  size_t goal_ = 0;
};

}  // namespace mmrel
