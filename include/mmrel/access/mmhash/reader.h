// How the keys of an mmhash index are hashed and found: by hash's operator classes.
#pragma once

#include "mmrel/access/index/keys.h"

extern "C" {
#include "common/hashfn.h"
}

namespace mmrel {

// Combines the hashes of a key's columns. The hash of a null is 0.
class CodeBuilder {
 public:
  void add(uint32_t hash) { state_ = hash_combine(state_, hash); }
  // The table needs all bits well mixed, which a user's function need not give.
  HashCode code() const { return HashCode{murmurhash32(state_)}; }

 private:
  uint32_t state_ = 0;
};

inline LockPage page_of(HashCode code) { return LockPage{static_cast<uint32_t>(code)}; }

// All that one backend needs to search an index. Valid while the index is open.
class HashReader {
 public:
  HashReader(Relation index, RowIndex& of, MemoryContext context);

  size_t size() const { return size_; }
  // Reads the operator family from the catalog, since a mask may have changed it in the relation.
  Oid family(size_t column) const;

  FmgrInfo* hash_function(size_t column) const {
    assert(column < size_);
    return functions_[column];
  }
  uint32_t hash(size_t column, FmgrInfo* function, Datum value) const {
    assert(column < size_ && !lock_order::holds_latch());
    return DatumGetUInt32(FunctionCall1Coll(function, index_->rd_indcollation[column], value));
  }
  HashCode code_of(const Datum* keys, const bool* nulls) const;

  // Whether the member `key` equals the given key. Nulls count as equal.
  bool has_key(const Datum* keys, const bool* nulls);

  // Switches to an emptied scratch context, since hash and equality functions need not free what
  // they allocate. Returns the previous context.
  MemoryContext enter_scratch() {
    if (!scratch_->isReset) MemoryContextReset(scratch_);
    return MemoryContextSwitchTo(scratch_);
  }

  // Reads each match's key into `key`, and stores its row in `rows` if accepts() holds. Returns the
  // number of rows stored, or nothing if the matches have gone stale.
  template <typename Accepts>
  std::optional<size_t> select(const Matches& matches, RowId* rows, Accepts accepts) {
    for (const KeyRef ref : matches.refs()) entries.prefetch_key(ref);
    std::optional<size_t> count = 0;
    MemoryContext outer = enter_scratch();
    for (const KeyRef ref : matches.refs()) {
      const RowId row = entries.row_of(ref);
      if (!key.read(entries, ref, size_) || !matches.valid()) {
        count.reset();
        break;
      }
      if (accepts()) rows[(*count)++] = row;
    }
    MemoryContextSwitchTo(outer);
    return count;
  }

  RowIndex& entries;
  KeyBuffer key;

 private:
  Relation index_;
  MemoryContext context_;
  MemoryContext scratch_;
  size_t size_;
  FmgrInfo* functions_[kMaxKeyColumns];
  FmgrInfo* equalities_ = nullptr;  // looked up on first use
};

// Calls visit(matches) for a code's entries in the chain, and then for each batch of its crowd.
// Stops and returns false if `visit` returns false.
template <typename Visit>
bool for_each_batch(const LinearHash& table, const Matches& chain, Visit visit) {
  if (!visit(chain)) return false;
  std::optional<KeyRef> last;
  Matches crowd;
  for (bool more = chain.more; more; more = crowd.more) {
    CHECK_FOR_INTERRUPTS();
    table.find_in_crowd(chain.code, last, crowd);
    if (!visit(crowd)) return false;
    if (crowd.count > 0) last = crowd.refs().back();
  }
  return true;
}

}  // namespace mmrel
