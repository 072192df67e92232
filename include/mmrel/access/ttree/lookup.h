// Looking up keys directly in a ttree, without an index scan. A lookup takes no predicate locks.
#pragma once

#include "mmrel/access/ttree/place.h"
#include "mmrel/kernel/batch.h"

namespace mmrel {

// The rows that an index names for a key, whether visible or not.
struct Candidates {
  size_t count;
  bool is_complete;
};

// Turns references into tuple pointers. Returns false if `holder`, which the references were read
// from, has gone stale. The pointers still need a check of their own before they are followed.
template <typename Holder>
bool point_at_rows(const RowIndex& entries, std::span<const KeyRef> refs, const Holder& holder,
                   Handle* pointers) {
  if (!holder.valid()) return false;
  for (const KeyRef ref : refs) *pointers++ = tuple_pointer::to(entries.row_of(ref));
  return holder.valid();
}

// With a finger, a search continues from the position of the previous search while the keys ascend.
enum class Finger : uint8_t { kNone, kKept };

class KeyLookup {
 public:
  KeyLookup(Relation index, RowIndex& entries, Finger finger, MemoryContext context)
      : reader_(index, entries, context), finger_(finger), start_(reader_), end_(reader_) {}

  // Adds the index's next column to the key. `function` compares that column with the values that
  // `set` will give.
  void add_column(FmgrInfo* function) {
    assert(size_ < reader_.order.size());
    terms_[size_] = {0, false, reader_.order.comparer(size_, function)};
    size_++;
  }

  // The value must not be null.
  void set(size_t column, Datum value) {
    assert(column < size_);
    terms_[column].value = value;
  }
  PrefixRange prefix() const { return reader_.order.prefix_of({terms_, size_}); }
  // Prefetches the memory that a search for the key will read. Returns the key's prefix.
  PrefixRange prefetch() const;
  // Stores pointers to as many of the key's rows as fit. Returns nothing if a writer interfered.
  std::optional<Candidates> find(std::span<Handle> room) { return find(room, prefix()); }
  std::optional<Candidates> find(std::span<Handle> room, const PrefixRange& prefix);

 private:
  bool advance_finger();

  IndexReader reader_;
  Finger finger_;
  size_t size_ = 0;
  Term terms_[kMaxKeyColumns];
  Place start_;
  Place end_;
  Position last_;
};

}  // namespace mmrel
