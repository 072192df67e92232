// Scanning a partial ttree: the rows of its saved order, merged with the entries in memory.
#pragma once

#include "mmrel/access/order/saved_rows.h"
#include "mmrel/access/ttree/place.h"

namespace mmrel {

// What is left of one range of a scan.
struct Stretch {
  Stretch(IndexReader& reader, MemoryContext context)
      : start(reader), end(reader), last_key(context), resumption_(reader) {}

  // Good until the next call, or until last_key changes.
  Place& origin(bool forward) {
    if (!last_row) return forward ? start : end;
    return resumption_.set(last_key, terms_, *last_row, forward ? Edge::kAfter : Edge::kBefore);
  }

  Place start;
  Place end;
  // Of the last entry that the scan has passed, if any.
  KeyBuffer last_key;
  std::optional<RowId> last_row;

 private:
  Place resumption_;
  Term terms_[kMaxKeyColumns];
};

// The number of saved entries before a place, given that it is from `least` to `most`. It recovers
// the partitions of the rows that it has to compare.
size_t seek_saved(SavedRows& saved, IndexReader& reader, const Place& place, size_t least,
                  size_t most);

// It lists a window of rows at a time, which grows as the scan goes on, and requests their
// partitions together.
class ColdScan {
 public:
  ColdScan(IndexScanDesc scan, IndexReader& reader, TableIndex& shared, Stretch& stretch,
           MemoryContext context);

  // The context has a parent that lasts as long as the stretch, for the keys that the two swap.
  void release() { next_key_.release(); }

  // The stretch has been set anew.
  void restart() {
    rows_.clear();
    passed_.clear();
    taken_ = resident_ = 0;
    is_placed_ = false;
    has_more_ = true;
  }
  void shrink_window() { window_ = kFirstWindow; }

  // The next rows, whose partitions are in memory. None at the end of the stretch. Nothing if the
  // index is whole by now, and the tree has all of what is left.
  std::optional<std::span<const RowId>> take(bool forward, RowOrder order, size_t most);

  // For a row that the scan's snapshot sees.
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
  Stretch& stretch_;
  SavedRows saved_;
  KeyBuffer next_key_;

  size_t window_ = kFirstWindow;
  Vector<RowId> rows_;
  size_t taken_ = 0;
  size_t resident_ = 0;
  // The saved rows that the window has after the stretch's last entry, in order.
  Vector<RowId> passed_;
  bool has_more_ = false;
  // The places in the saved order that the scan is at, and is bound for.
  bool is_placed_ = false;
  size_t place_ = 0;
  size_t goal_ = 0;
};

}  // namespace mmrel
