// Index scans. A scan copies the rows of one node's entries at a time, and holds nothing between
// calls. If the node has changed when the scan needs more, it seeks the last entry's key again.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/access/ttree/cold_scan.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/ranges.h"
#include "mmrel/pg/tid.h"
#include "mmrel/shims/internals/scans.h"

extern "C" {
#include "nodes/tidbitmap.h"
}

namespace mmrel {
namespace {

// Rows are fetched from memory this far ahead of the executor.
constexpr size_t kPrefetchDistance = 8;

// A scan remembers this many of the nodes that it last took rows from.
constexpr size_t kMostNodesTaken = 32;

class IndexScan {
 public:
  IndexScan(IndexScanDesc scan, MemoryContext context)
      : scan_(scan),
        shared_(attach_index(scan->indexRelation)),
        reader_(scan->indexRelation, shared_.entries, context),
        ranges_(scan->indexRelation, reader_.order, context),
        remaining_(reader_, context) {}
  static IndexScan& of(IndexScanDesc scan) { return *static_cast<IndexScan*>(scan->opaque); }

  void restart(std::span<const ScanKeyData> keys) {
    erase_dead();
    catch_up(scan_->indexRelation, shared_);
    if (shared_.is_partly_loaded || cold_ != nullptr) [[unlikely]]
      prepare_cold_scan();
    ranges_.set_keys(keys);
    at_ = {};
    next_ = count_ = 0;
  }

  void release() {
    erase_dead();
    ranges_.release();
    reader_.key.release();
    remaining_.last_key.release();
    drop_cold_scan();
  }

  void give_up_order() { order_ = RowOrder::kAny; }
  // For a reader that visits the rows later, or not at all.
  void stop_prefetching() { prefetches_rows_ = false; }

  bool needs_recheck() const { return ranges_.needs_recheck(); }
  // The row that was returned last is dead, so its node is worth cleaning.
  void note_dead_row() { dead_in_ = batch_node_; }

  // Returns null if the scan has run out. It then starts again: from the first entry if it next
  // goes forward, and from the last if backward.
  const RowId* next(bool forward) {
    if ((next_ == count_ || forward != at_.forward) && !find_more(forward)) return nullptr;
    if (prefetches_rows_) prefetch_ahead();
    at_.current = {refs_[next_], rows_[next_]};
    return &rows_[next_++];
  }

  size_t take(bool forward, std::span<Handle> rows, uint64_t* prefixes) {
    assert(!at_.started || at_.forward == forward);
    size_t taken = 0;
    taken_from_count_ = 0;
    while (taken < rows.size() && (next_ < count_ || find_more(forward))) {
      if (batch_node_ != nullptr && taken_from_count_ < kMostNodesTaken)
        taken_from_[taken_from_count_++] = batch_node_;
      const size_t count = std::min(count_ - next_, rows.size() - taken);
      if (prefixes != nullptr) std::copy_n(prefixes_ + next_, count, prefixes + taken);
      for (const RowId row : std::span(rows_ + next_, count))
        rows[taken++] = tuple_pointer::to(row);
      next_ += count;
    }
    return taken;
  }

  void erase_dead_taken() {
    for (TNode* node : std::span(taken_from_, taken_from_count_))
      reader_.entries->erase_dead_near(node);
  }

  void mark() {
    mark_ = at_;
    marked_next_ = next_;
  }

  void restore() {
    const bool same_batch = mark_.batch == at_.batch && mark_.forward == at_.forward;
    const uint64_t batch = at_.batch;
    at_ = mark_;
    at_.batch = batch;
    if (!at_.started) {
      next_ = count_ = 0;
    } else if (same_batch) {
      next_ = marked_next_;
    } else {
      select_range();
      resume_from_current();
    }
  }

 private:
  struct Item {
    KeyRef ref;  // null if the row is from a cold scan
    RowId row;
  };

  struct Progress {
    bool started = false;
    bool forward = true;
    size_t range = 0;
    uint64_t batch = 0;  // changes with the batch
    Item current{};
  };

  // Sets up a cold scan if the index has to stay partly loaded, and drops it otherwise.
  [[gnu::noinline]] void prepare_cold_scan() {
    if (try_to_finish_loading(scan_->indexRelation, shared_)) return drop_cold_scan();
    if (cold_ == nullptr) {
      MemoryContext context = new_context(GetMemoryChunkContext(this), "ttree cold scan");
      cold_ = make_in<ColdScan>(context, scan_, reader_, shared_, remaining_, context);
    }
    cold_->shrink_window();
  }

  void drop_cold_scan() {
    if (cold_ == nullptr) return;
    cold_->release();
    MemoryContextDelete(GetMemoryChunkContext(std::exchange(cold_, nullptr)));
  }

  // Refills the batch so that it has an unread entry. Returns false if the scan has run out.
  [[gnu::noinline]] bool find_more(bool forward) {
    if (!at_.started) {
      if (ranges_.size() == 0) return false;
      count_index_search(scan_);
      at_.started = true;
      at_.forward = forward;
      enter_range(forward ? 0 : ranges_.size() - 1);
    } else if (forward != at_.forward) {
      at_.forward = forward;
      resume_from_current();
    }

    while (next_ == count_) {
      if (more_in_range_) {
        fill_batch();
      } else if (const size_t range = forward ? at_.range + 1 : at_.range - 1;
                 range < ranges_.size()) {
        CHECK_FOR_INTERRUPTS();
        if (kCountsEachElement) count_index_search(scan_);
        enter_range(range);
      } else {
        at_.started = false;
        return false;
      }
    }
    return true;
  }

  void drop_batch() {
    next_ = count_ = 0;
    at_.batch++;
    position_ = {};
    more_in_range_ = true;
    if (cold_ != nullptr) cold_->restart();
    is_cold_ = cold_ != nullptr;
  }

  void select_range() {
    const PrefixRange start = ranges_.select(at_.range, remaining_.start, remaining_.end);
    locks_nodes_ = IsolationIsSerializable() &&
                   !(ranges_.are_single_keys() &&
                     lock_single_key(scan_->indexRelation, scan_->xs_snapshot, start));
  }

  void enter_range(size_t range) {
    at_.range = range;
    select_range();
    remaining_.pass(std::nullopt);
    drop_batch();
  }

  // Continues from the row that was returned last. The executor stops only at rows that it sees, so
  // that row's entry is still in the index.
  void resume_from_current() {
    if (at_.current.ref == KeyRef::null()) {
      assert(cold_ != nullptr);
      cold_->resume_from(at_.current.row);
    } else {
      remaining_.last_key.read_with_retry(*reader_.entries, at_.current.ref, reader_.order.size());
    }
    remaining_.pass(at_.current.row);
    drop_batch();
  }

  // Returns false once the index is fully loaded, and the scan has to continue in the tree.
  [[gnu::noinline]] bool fill_cold_batch() {
    assert(cold_ != nullptr && count_ == 0);
    const auto rows = cold_->take(at_.forward, order_, kNodeCapacity);
    is_cold_ = rows.has_value();
    if (!rows) return false;
    count_ = rows->size();
    std::ranges::copy(*rows, rows_);
    std::fill_n(refs_, count_, KeyRef::null());
    std::fill_n(prefixes_, count_, 0);
    more_in_range_ = count_ > 0;
    batch_node_ = nullptr;
    return true;
  }

  // Fills the batch from the next node. The batch may end up empty.
  void fill_batch() {
    erase_dead();
    next_ = count_ = 0;
    at_.batch++;
    if (is_cold_ && fill_cold_batch()) return;
    if (position_.node != nullptr) {
      CHECK_FOR_INTERRUPTS();
      const Step step = at_.forward ? TTree::step_right(position_) : TTree::step_left(position_);
      more_in_range_ = step != Step::kAtEnd;
      if (step == Step::kAtEnd || (step == Step::kMoved && copy_entries())) return;
    }
    do {
      position_ = reader_.entries->tree().seek(remaining_.origin(at_.forward));
    } while (!copy_entries());
  }

  // False if the node changed meanwhile.
  bool copy_entries() {
    if (locks_nodes_) lock_keys_of(scan_->indexRelation, scan_->xs_snapshot, position_.page());
    const bool forward = at_.forward;
    const std::optional<uint32_t> stop = forward ? TTree::reach_right(position_, remaining_.end)
                                                 : TTree::reach_left(position_, remaining_.start);
    if (!stop) return false;

    const size_t count = forward ? *stop - position_.index : position_.index - *stop;
    for (size_t number = 0; number < count; number++) {
      const Entry entry =
          position_.entry(forward ? position_.index + number : position_.index - 1 - number);
      prefixes_[number] = entry.prefix;
      refs_[number] = entry.ref;
    }
    if (!position_.valid()) return false;
    const bool more = *stop == (forward ? position_.count : 0);
    const bool may_resume = more && count > 0;
    const bool needs_key = may_resume && !reader_.order.is_decisive(prefixes_[count - 1]);
    const RowIndex& entries = *reader_.entries;
    if (needs_key) entries.prefetch_key(refs_[count - 1]);
    for (size_t number = 0; number < count; number++) rows_[number] = entries.row_of(refs_[number]);
    if (prefetches_rows_) {
      for (const RowId row : std::span(rows_, std::min(count, kPrefetchDistance)))
        entries.rows().prefetch_slot(row);
    }
    if (may_resume) TTree::prefetch_neighbour(position_, forward ? Side::kAfter : Side::kBefore);

    if (needs_key && !reader_.key.read(entries, refs_[count - 1], reader_.order.size()))
      return false;
    if (!position_.valid()) return false;
    if (needs_key) {
      std::swap(reader_.key, remaining_.last_key);
      remaining_.pass(rows_[count - 1]);
    } else if (may_resume) {
      remaining_.pass(rows_[count - 1], prefixes_[count - 1]);
    }
    more_in_range_ = more;
    batch_node_ = position_.node;
    count_ = count;
    return true;
  }

  // A row's strings can be found only once its slot has arrived. The first row is not held up for
  // the others, since it may be the only one that is wanted.
  void prefetch_ahead() const {
    const Segment& rows = reader_.entries->rows();
    if (next_ + kPrefetchDistance < count_) rows.prefetch_slot(rows_[next_ + kPrefetchDistance]);
    if (next_ == 0) return;
    const size_t end = std::min(next_ + kPrefetchDistance / 2 + 1, count_);
    for (size_t at = next_ == 1 ? 1 : next_ + kPrefetchDistance / 2; at < end; at++)
      rows.prefetch_strings(rows_[at]);
  }

  void erase_dead() {
    if (dead_in_ != nullptr) reader_.entries->erase_dead_near(std::exchange(dead_in_, nullptr));
  }

  IndexScanDesc scan_;
  TableIndex& shared_;
  IndexReader reader_;
  Ranges ranges_;
  RemainingRange remaining_;
  // Set if the index was partly loaded at the last rescan. The index may become fully loaded
  // before the scan ends.
  ColdScan* cold_ = nullptr;
  bool is_cold_ = false;
  RowOrder order_ = RowOrder::kKept;
  bool locks_nodes_ = false;
  bool prefetches_rows_ = true;

  Progress at_;
  Progress mark_;
  size_t marked_next_ = 0;

  // A position in the node that the batch came from. If it has no node, the next batch needs a
  // seek.
  Position position_;
  bool more_in_range_ = false;

  TNode* batch_node_ = nullptr;
  TNode* dead_in_ = nullptr;
  TNode* taken_from_[kMostNodesTaken];
  size_t taken_from_count_ = 0;
  size_t next_ = 0;
  size_t count_ = 0;
  // The batch, in the order of the scan. A cold scan gives null references, and prefixes of 0.
  RowId rows_[kNodeCapacity];
  KeyRef refs_[kNodeCapacity];
  uint64_t prefixes_[kNodeCapacity];
};

IndexScanDesc begin(Relation index, int key_count, int order_count) {
  IndexScanDesc scan = RelationGetIndexScan(index, key_count, order_count);
  scan->opaque = make_in<IndexScan>(CurrentMemoryContext, scan, CurrentMemoryContext);
  return scan;
}

void restart(IndexScanDesc scan, ScanKey keys, int /*key_count*/, ScanKey /*orders*/,
             int /*order_count*/) {
  if (keys != nullptr) std::copy_n(keys, scan->numberOfKeys, scan->keyData);
  IndexScan::of(scan).restart({scan->keyData, static_cast<size_t>(scan->numberOfKeys)});
}

bool next_tid(IndexScanDesc scan, ScanDirection direction) {
  // A ttree returns no columns.
  if (scan->xs_want_itup && !offer_null_tuple(scan)) return false;
  IndexScan& state = IndexScan::of(scan);
  if (scan->kill_prior_tuple) state.note_dead_row();

  const RowId* row = state.next(!ScanDirectionIsBackward(direction));
  if (row == nullptr) return false;
  store_tid(scan->xs_heaptid, {*row});
  scan->xs_recheck = state.needs_recheck();
  return true;
}

int64 fill_bitmap(IndexScanDesc scan, TIDBitmap* bitmap) {
  IndexScan& state = IndexScan::of(scan);
  int64 count = 0;
  state.give_up_order();
  state.stop_prefetching();
  for (; const RowId* row = state.next(true); count++) {
    ItemPointerData tid = tid_of({*row});
    tbm_add_tuples(bitmap, &tid, 1, state.needs_recheck());
  }
  return count;
}

}  // namespace

void give_up_order(IndexScanDesc scan) {
  assert(is_ttree(scan->indexRelation));
  IndexScan::of(scan).give_up_order();
}

size_t take_ttree_rows(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows) {
  return take_ttree_entries(scan, direction, rows, nullptr);
}

size_t take_ttree_entries(IndexScanDesc scan, ScanDirection direction, std::span<Handle> rows,
                          uint64_t* prefixes) {
  assert(is_ttree(scan->indexRelation));
  IndexScan& state = IndexScan::of(scan);
  state.stop_prefetching();
  const size_t count = state.take(!ScanDirectionIsBackward(direction), rows, prefixes);
  scan->xs_recheck = state.needs_recheck();
  return count;
}

void erase_dead_taken_from_ttree(IndexScanDesc scan) { IndexScan::of(scan).erase_dead_taken(); }

void add_ttree_scan_callbacks(IndexAmRoutine& routine) {
  routine.ambeginscan = begin;
  routine.amrescan = restart;
  routine.amgettuple = next_tid;
  routine.amgetbitmap = fill_bitmap;
  routine.ammarkpos = [](IndexScanDesc scan) { IndexScan::of(scan).mark(); };
  routine.amrestrpos = [](IndexScanDesc scan) { IndexScan::of(scan).restore(); };
  routine.amendscan = [](IndexScanDesc scan) {
    IndexScan::of(scan).release();
    pfree(scan->opaque);
  };
}

}  // namespace mmrel
