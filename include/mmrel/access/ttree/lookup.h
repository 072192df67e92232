// Looking keys up straight in a ttree, without an index scan. It takes no predicate locks.
#pragma once

#include "mmrel/access/ttree/place.h"
#include "mmrel/kernel/batch.h"

namespace mmrel {

// The rows that an index names for a key, whether visible or not.
struct Candidates {
  size_t count;
  bool are_all;
};

// Turns references into tuple pointers. They are safe to follow only after a check of their own.
template <typename Holder>
bool point_at_rows(const RowIndex& entries, std::span<const FieldRef> refs, const Holder& holder,
                   Handle* pointers) {
  if (!holder.valid()) return false;
  for (const FieldRef ref : refs) *pointers++ = tuple_pointer::to(entries.row_of(ref));
  return holder.valid();
}

// With a finger, a search goes on from where the last one was, for as long as the keys rise.
enum class Finger : uint8_t { kNone, kKept };

class KeyLookup {
 public:
  KeyLookup(Relation index, RowIndex& entries, Finger finger, MemoryContext context)
      : reader_(index, entries, context), finger_(finger), start_(reader_), end_(reader_) {}

  // Adds the next of the index's columns. The function compares it with the values that will come.
  void add_column(FmgrInfo* function) {
    terms_[size_] = {0, false, reader_.order.comparer(size_, function)};
    size_++;
  }

  // The value is not null.
  void set(size_t column, Datum value) { terms_[column].value = value; }
  // Starts to fetch from memory what a search for the key will want.
  void prefetch() const;
  // Stores as many as there is room for. Nothing if a writer got in the way.
  std::optional<Candidates> find(std::span<Handle> room);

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
