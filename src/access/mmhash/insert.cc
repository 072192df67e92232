// Adding a row's entry to a hash index, and checking that its key is unique.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/unique.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/mmhash/reader.h"
#include "mmrel/access/order/saved_rows.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/txn/reclaim.h"

namespace mmrel {
namespace {

// What a statement keeps between its insertions.
struct HashWriter {
  HashWriter(Relation relation, Relation index, RowIndex& entries)
      : reader(index, entries, CurrentMemoryContext),
        descriptor(entries.keeps_keys() ? key_descriptor(relation, index) : nullptr) {}

  HashReader reader;
  TupleDesc descriptor;
};

class NewHashEntry {
 public:
  NewHashEntry(Relation relation, Relation index, HashWriter& writer, Datum* keys, bool* nulls,
               RowId row)
      : relation_(relation),
        index_(index),
        writer_(writer),
        entries_(writer.reader.entries),
        keys_(keys),
        nulls_(nulls),
        row_(row),
        code_(writer.reader.code_of(keys, nulls)) {}

  // Returns false if the key may be a duplicate and the check is deferred. `saved` is null unless
  // the index is partly loaded.
  bool run(IndexUniqueCheck check, SavedRows* saved) {
    const bool checks = check != UNIQUE_CHECK_NO && !is_exempt_from_uniqueness(index_, nulls_);
    while (saved != nullptr && checks && !check_saved(*saved, check)) CHECK_FOR_INTERRUPTS();
    const bool unique_among_saved = unique_;
    for (Matches chain;;) {
      if (checks) entries_.hash().find(code_, chain);
      const bool passed = !checks || check_equal_keys(chain, check);
      if (checks && passed) reach(TestPoint::kKeyChecked);
      if (passed && (check == UNIQUE_CHECK_EXISTING || add(checks ? &chain : nullptr))) break;
      CHECK_FOR_INTERRUPTS();
    }
    if (dead_in_) entries_.erase_dead_near(code_, *dead_in_);
    return unique_ && unique_among_saved;
  }

 private:
  // Checks the key against the saved order. The order gains no rows, so a concurrent insertion
  // cannot be missed. Returns false after a wait, and must then be repeated.
  [[gnu::noinline]] bool check_saved(SavedRows& saved, IndexUniqueCheck check) {
    HashReader& reader = writer_.reader;
    const bool passed = saved.for_each_with(order_code(code_), [&](RowId other) {
      return !saved.read_key(other, reader.key) || !reader.has_key(keys_, nulls_) ||
             check_against(other, nullptr, check);
    });
    return saved.fall_back_if_damaged() || passed;
  }

  // Checks the key against the entries in memory. Returns false if the search has to start over.
  bool check_equal_keys(const Matches& chain, IndexUniqueCheck check) {
    assert(check != UNIQUE_CHECK_NO && chain.code == code_);
    unique_ = true;
    HashReader& reader = writer_.reader;
    return for_each_batch(entries_.hash(), chain, [&](const Matches& matches) {
      RowId rows[kNodeCapacity];
      const std::optional<size_t> count =
          reader.select(matches, rows, [&] { return reader.has_key(keys_, nulls_); });
      return count && std::all_of(rows, rows + *count, [&](RowId other) {
               return check_against(other, matches.node, check);
             });
    });
  }

  bool check_against(RowId other, TNode* node, IndexUniqueCheck check) {
    const KeyConflict conflict = check_key_conflict(relation_, entries_.rows(), row_, other, check);
    if (conflict == KeyConflict::kDead) dead_in_ = node;
    if (conflict == KeyConflict::kDeferred) unique_ = false;
    if (conflict != KeyConflict::kDuplicate) return conflict != KeyConflict::kWaitedFor;
    check_readers_of_key(index_, page_of(code_));
    fail_duplicate(relation_, index_, keys_, nulls_);
  }

  bool add(const Matches* seen) {
    if (const std::optional<KeyRef> ref =
            make_ref(entries_, writer_.descriptor, writer_.reader.size(), row_, keys_, nulls_)) {
      const Insertion result = entries_.hash().insert(code_, *ref, Urgency::kWithinLimit, seen);
      if (result == Insertion::kDone) {
        check_readers_of_key(index_, page_of(code_));
        return true;
      }
      if (result == Insertion::kStale) return false;
    }
    retry_.reclaim_or_fail(relation_, table_of(relation_));
    return false;
  }

  Relation relation_;
  Relation index_;
  HashWriter& writer_;
  RowIndex& entries_;
  Datum* keys_;
  bool* nulls_;
  RowId row_;
  HashCode code_;

  bool unique_ = true;
  std::optional<TNode*> dead_in_;
  MemoryRetry retry_;
};

}  // namespace

bool insert_into_mmhash(Relation index, Datum* keys, bool* nulls, ItemPointer tid,
                        Relation relation, IndexUniqueCheck check, bool /*key_unchanged*/,
                        IndexInfo* info) {
  TableIndex& shared = attach_index(index);
  RowIndex& entries = shared.entries;
  auto* writer = static_cast<HashWriter*>(info->ii_AmCache);
  if (writer == nullptr || &writer->reader.entries != &entries) {
    MemoryContext outer = MemoryContextSwitchTo(info->ii_Context);
    info->ii_AmCache = writer = make_in<HashWriter>(info->ii_Context, relation, index, entries);
    MemoryContextSwitchTo(outer);
  }
  const RowId row = version_at(*tid).row;
  store_key(relation, entries, writer->descriptor, row, keys, nulls);
  return with_saved_rows(index, shared, [&](SavedRows* saved) {
    return NewHashEntry(relation, index, *writer, keys, nulls, row).run(check, saved);
  });
}

}  // namespace mmrel
