// Hash index scans. A scan takes a batch of matches at a time, and holds nothing between calls. It
// keeps the rows that it has found, so that a cursor can go back over them.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/conditions.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/saved_rows.h"

extern "C" {
#include "nodes/tidbitmap.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// The buckets of an IN list are fetched from memory this far ahead.
constexpr size_t kCodesAhead = 4;

class HashScan {
 public:
  HashScan(IndexScanDesc scan, MemoryContext context)
      : scan_(scan),
        context_(context),
        shared_(attach_index(scan->indexRelation)),
        reader_(scan->indexRelation, shared_.entries, context),
        conditions_(scan->indexRelation, reader_, context),
        rows_(memory_in(context)),
        taken_from_(memory_in(context)) {}
  static HashScan& of(IndexScanDesc scan) { return *static_cast<HashScan*>(scan->opaque); }

  void restart() {
    erase_dead();
    catch_up(scan_->indexRelation, shared_);
    if (shared_.is_partly_loaded && !try_to_finish_loading(scan_->indexRelation, shared_) &&
        saved_ == nullptr) {
      saved_ = make_in<SavedRows>(context_, scan_->indexRelation, shared_, context_);
    }
    conditions_.set_keys({scan_->keyData, static_cast<size_t>(scan_->numberOfKeys)});
    rows_.clear();
    returned_ = next_code_ = 0;
    in_crowd_ = has_read_all_ = false;
  }

  void release() {
    erase_dead();
    MemoryContextDelete(context_);
  }

  bool needs_recheck() const { return has_read_all_; }
  // The row that was returned last is dead, so the chain or node of its batch is worth cleaning.
  void note_dead_row() { has_dead_ = !has_read_all_; }

  // `next` and `previous` return null if the scan has run out.
  const RowId* next() {
    while (returned_ >= rows_.size()) {
      if (!find_more()) {
        returned_ = rows_.size() + 1;
        return nullptr;
      }
    }
    return &rows_[returned_++];
  }

  const RowId* previous() {
    if (returned_ > 0) returned_--;
    return returned_ > 0 ? &rows_[returned_ - 1] : nullptr;
  }

  // Frees the list of rows once all have been returned. Only for a scan that will not go backward.
  void forget_returned() {
    if (returned_ < rows_.size()) return;
    rows_.clear();
    returned_ = 0;
  }

  size_t take(std::span<Handle> rows) {
    taken_from_.clear();
    size_t count = 0;
    for (const RowId* row = nullptr; count < rows.size() && (row = next()) != nullptr; count++) {
      rows[count] = tuple_pointer::to(*row);
      if (!has_read_all_ && (taken_from_.empty() || taken_from_.back() != Source{code_, node_}))
        taken_from_.push_back({code_, node_});
    }
    return count;
  }

  void erase_dead_taken() {
    for (const auto [code, node] : taken_from_) reader_.entries.erase_dead_near(code, node);
  }

 private:
  // A chain, or a node of a crowd.
  struct Source {
    HashCode code;
    TNode* node;

    bool operator==(const Source&) const = default;
  };

  // False if the scan has run out. Otherwise it may or may not have found rows.
  bool find_more() {
    erase_dead();
    const std::optional<std::span<const HashCode>> codes = conditions_.codes();
    if (!codes) return !has_read_all_ && read_all();
    if (!in_crowd_) {
      if (next_code_ == codes->size()) return false;
      if (next_code_ + kCodesAhead < codes->size()) {
        reader_.entries.hash().prefetch((*codes)[next_code_ + kCodesAhead]);
      }
      code_ = (*codes)[next_code_++];
      last_.reset();
      count_index_search(scan_);
      if (IsolationIsSerializable()) {
        lock_keys_of(scan_->indexRelation, scan_->xs_snapshot, page_of(code_));
      }
      has_read_saved_ = shared_.is_partly_loaded && read_saved();
    }
    do {
      CHECK_FOR_INTERRUPTS();
    } while (!read_batch());
    return true;
  }

  // Adds the saved order's matches for code_. Returns false if the order is damaged, and the index
  // has been loaded fully instead.
  [[gnu::noinline]] bool read_saved() {
    assert(saved_ != nullptr);
    const size_t before = rows_.size();
    saved_->for_each_with(order_code(code_), [&](RowId row) {
      MemoryContext outer = reader_.enter_scratch();
      const bool matches = saved_->read_key(row, reader_.key) && conditions_.accept();
      MemoryContextSwitchTo(outer);
      if (matches) rows_.push_back(row);
      return true;
    });
    if (!saved_->fall_back_if_damaged()) return true;
    rows_.resize(before);
    return false;
  }

  // False if a writer interfered.
  bool read_batch() {
    Matches matches;
    if (in_crowd_) {
      reader_.entries.hash().find_in_crowd(code_, last_, matches);
    } else {
      reader_.entries.hash().find(code_, matches);
    }
    RowId found[kNodeCapacity];
    const std::optional<size_t> count =
        reader_.select(matches, found, [&] { return conditions_.accept(); });
    if (!count) return false;

    for (const RowId row : std::span(found, *count)) {
      if (!has_read_saved_ || !saved_->covers(row)) rows_.push_back(row);
    }
    if (in_crowd_ && matches.count > 0) last_ = matches.refs().back();
    in_crowd_ = matches.more;
    node_ = matches.node;
    return true;
  }

  // Lists every entry, and leaves the conditions to the executor. The planner chooses such a scan
  // only as a last resort.
  [[gnu::noinline]] bool read_all() {
    count_index_search(scan_);
    PredicateLockRelation(scan_->indexRelation, scan_->xs_snapshot);
    for_each_hashed_row(entries_of(scan_->indexRelation), [&](RowId row) { rows_.push_back(row); });
    has_read_all_ = true;
    return true;
  }

  void erase_dead() {
    if (std::exchange(has_dead_, false)) reader_.entries.erase_dead_near(code_, node_);
  }

  IndexScanDesc scan_;
  MemoryContext context_;
  TableIndex& shared_;
  SavedRows* saved_ = nullptr;  // set if the index was partly loaded at a rescan
  HashReader reader_;
  Conditions conditions_;

  Vector<RowId> rows_;
  Vector<Source> taken_from_;
  size_t returned_ = 0;  // rows_.size() + 1 once the scan has run out
  size_t next_code_ = 0;
  bool has_read_all_ = false;

  // The state of the last batch.
  HashCode code_{};
  bool has_read_saved_ = false;
  bool in_crowd_ = false;
  std::optional<KeyRef> last_;
  TNode* node_ = nullptr;
  bool has_dead_ = false;
};

IndexScanDesc begin_hash_scan(Relation index, int key_count, int order_count) {
  IndexScanDesc scan = RelationGetIndexScan(index, key_count, order_count);
  MemoryContext context = new_context(CurrentMemoryContext, "mmhash scan");
  scan->opaque = make_in<HashScan>(context, scan, context);
  return scan;
}

void restart_hash_scan(IndexScanDesc scan, ScanKey keys, int /*key_count*/, ScanKey /*orders*/,
                       int /*order_count*/) {
  if (keys != nullptr) std::copy_n(keys, scan->numberOfKeys, scan->keyData);
  HashScan::of(scan).restart();
}

bool next_hashed_tid(IndexScanDesc scan, ScanDirection direction) {
  HashScan& state = HashScan::of(scan);
  if (scan->kill_prior_tuple) state.note_dead_row();
  const RowId* row = ScanDirectionIsBackward(direction) ? state.previous() : state.next();
  if (row == nullptr) return false;
  store_tid(scan->xs_heaptid, {*row});
  scan->xs_recheck = state.needs_recheck();
  return true;
}

int64 fill_hashed_bitmap(IndexScanDesc scan, TIDBitmap* bitmap) {
  HashScan& state = HashScan::of(scan);
  int64 count = 0;
  for (; const RowId* row = state.next(); count++) {
    ItemPointerData tid = tid_of({*row});
    tbm_add_tuples(bitmap, &tid, 1, state.needs_recheck());
    state.forget_returned();
  }
  return count;
}

}  // namespace

size_t take_mmhash_rows(IndexScanDesc scan, ScanDirection /*direction*/, std::span<Handle> rows) {
  assert(is_mmhash(scan->indexRelation));
  HashScan& state = HashScan::of(scan);
  const size_t count = state.take(rows);
  scan->xs_recheck = state.needs_recheck();
  return count;
}

void erase_dead_taken_from_mmhash(IndexScanDesc scan) { HashScan::of(scan).erase_dead_taken(); }

void add_mmhash_scan_callbacks(IndexAmRoutine& routine) {
  routine.ambeginscan = begin_hash_scan;
  routine.amrescan = restart_hash_scan;
  routine.amgettuple = next_hashed_tid;
  routine.amgetbitmap = fill_hashed_bitmap;
  routine.amendscan = [](IndexScanDesc scan) { HashScan::of(scan).release(); };
}

}  // namespace mmrel
