// Adding a row's entry to an index, and checking that its key is unique.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/build.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/unique.h"
#include "mmrel/access/ttree/cold_scan.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "nodes/execnodes.h"
}

namespace mmrel {
namespace {

class NewEntry {
 public:
  NewEntry(Relation relation, Relation index, IndexReader& reader, Datum* keys, bool* nulls,
           RowId row)
      : relation_(relation),
        index_(index),
        reader_(reader),
        entries_(*reader.entries),
        keys_(keys),
        nulls_(nulls),
        row_(row),
        terms_(reader.order.terms_of(keys, nulls, term_storage_)),
        prefix_(reader.order.prefix_of_entry(terms_)) {}

  // Returns false if the key may be a duplicate and the check is deferred. `saved` is null unless
  // the index is partly loaded.
  bool run(IndexUniqueCheck check, SavedRows* saved) {
    const bool exempt = is_exempt_from_uniqueness(index_, nulls_);
    if (exempt && check == UNIQUE_CHECK_EXISTING) return true;
    check_ = exempt ? UNIQUE_CHECK_NO : check;
    while (saved != nullptr && check_ != UNIQUE_CHECK_NO && !check_saved(*saved))
      CHECK_FOR_INTERRUPTS();
    const bool unique_among_saved = unique_;
    while (!attempt()) CHECK_FOR_INTERRUPTS();
    if (dead_in_ != nullptr) entries_.erase_dead_near(dead_in_);
    return unique_ && unique_among_saved;
  }

 private:
  enum class Equals : uint8_t { kNone, kSome, kStale };

  // Checks the key against the saved order. The order gains no rows, so a concurrent insertion
  // cannot be missed. Returns false after a wait, and must then be repeated.
  [[gnu::noinline]] bool check_saved(SavedRows& saved) {
    OrderReader& order = saved.order;
    Place place(reader_);
    const size_t first =
        seek_saved(saved, reader_, place.set(terms_, prefix_, Edge::kBefore), 0, order.size());
    const size_t end =
        seek_saved(saved, reader_, place.set(terms_, prefix_, Edge::kAfter), first, order.size());
    for (size_t at = first; at < end; at++) {
      const RowId other = RowId::from_number(order[at].row);
      if (!order.failed() && saved.has(other) && !check_against(other, {})) return false;
    }
    // If the order is damaged, the tree now gets all the entries, and is checked next.
    saved.fall_back_if_damaged();
    return true;
  }

  // Returns false if the insertion has to start over. `gate` is the position before all equal keys.
  // Every insertion that checks this key changes the gate's node, so if two race, one of them finds
  // its gate stale.
  bool attempt() {
    TTree& tree = entries_.tree();
    Place place(reader_);
    Position gate;
    Equals equals = Equals::kSome;
    if (check_ != UNIQUE_CHECK_NO) {
      gate = tree.seek(place.set(terms_, prefix_, Edge::kBefore));
      equals = check_equals(gate, place.set(terms_, prefix_, Edge::kAfter));
      if (equals == Equals::kStale) return false;
      if (check_ == UNIQUE_CHECK_EXISTING) return true;
      reach(TestPoint::kKeyChecked);
    }
    if (equals == Equals::kNone) return add(gate, gate);

    // A concurrent build may have made the entry already.
    const Position at = tree.seek(place.set(terms_, prefix_, row_, Edge::kAfter));
    if (at.index > 0) {
      const KeyRef before = at.entry(at.index - 1).ref;
      if (!at.valid()) return false;
      if (entries_.row_of(before) == row_) return at.valid();
    }
    return add(gate.node != nullptr ? gate : at, at);
  }

  Equals check_equals(Position position, Place& end) {
    Equals equals = Equals::kNone;
    for (unique_ = true;;) {
      const std::optional<uint32_t> stop = TTree::reach_right(position, end);
      if (!stop) return Equals::kStale;
      for (size_t index = position.index; index < *stop; index++) {
        const KeyRef ref = position.entry(index).ref;
        if (!position.valid()) return Equals::kStale;
        const RowId other = entries_.row_of(ref);
        if (!position.valid() || !check_against(other, position)) {
          return Equals::kStale;
        }
        equals = Equals::kSome;
      }
      if (*stop < position.count) return equals;
      const Step step = TTree::step_right(position);
      if (step != Step::kMoved) return step == Step::kAtEnd ? equals : Equals::kStale;
    }
  }

  // Returns false after a wait. For a row of the saved order, `position` has no node.
  bool check_against(RowId other, const Position& position) {
    const KeyConflict conflict =
        check_key_conflict(relation_, entries_.rows(), row_, other, check_);
    if (conflict == KeyConflict::kDead) dead_in_ = position.node;
    if (conflict == KeyConflict::kDeferred) unique_ = false;
    if (conflict != KeyConflict::kDuplicate) return conflict != KeyConflict::kWaitedFor;
    // Raise a serialization failure first if one is due, since it tells the client to try again.
    check_readers_of_key(index_, prefix_, position.node != nullptr ? position.page() : LockPage{});
    fail_duplicate(relation_, index_, keys_, nulls_);
  }

  bool add(const Position& gate, const Position& at) {
    assert(check_ != UNIQUE_CHECK_EXISTING);
    if (const std::optional<KeyRef> ref =
            make_ref(entries_, RelationGetDescr(index_), terms_.size(), row_, keys_, nulls_)) {
      const LockPage page = at.page();
      const auto result =
          entries_.tree().insert(gate, at, {prefix_.low(), *ref}, Urgency::kWithinLimit);
      if (result == Insertion::kDone) {
        check_readers_of_key(index_, prefix_, page);
        return true;
      }
      if (result == Insertion::kStale) return false;
    }
    retry_.reclaim_or_fail(relation_, table_of(relation_));
    return false;
  }

  Relation relation_;
  Relation index_;
  IndexReader& reader_;
  RowIndex& entries_;
  Datum* keys_;
  bool* nulls_;
  RowId row_;
  Term term_storage_[kMaxKeyColumns];
  Terms terms_;
  PrefixRange prefix_;

  IndexUniqueCheck check_ = UNIQUE_CHECK_NO;
  bool unique_ = true;
  TNode* dead_in_ = nullptr;
  MemoryRetry retry_;
};

}  // namespace

bool insert_into_ttree(Relation index, Datum* keys, bool* nulls, ItemPointer tid, Relation relation,
                       IndexUniqueCheck check, bool /*key_unchanged*/, IndexInfo* info) {
  TableIndex& shared = attach_index(index);
  RowIndex& entries = shared.entries;
  auto* reader = static_cast<IndexReader*>(info->ii_AmCache);
  if (reader == nullptr || reader->entries != &entries) {
    info->ii_AmCache = reader =
        make_in<IndexReader>(info->ii_Context, index, entries, info->ii_Context);
  }
  const RowId row = version_at(*tid).row;
  store_key(relation, entries, RelationGetDescr(index), row, keys, nulls);
  return with_saved_rows(index, shared, [&](SavedRows* saved) {
    return NewEntry(relation, index, *reader, keys, nulls, row).run(check, saved);
  });
}

}  // namespace mmrel
