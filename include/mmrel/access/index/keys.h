// The keys of a native index, as datums.
#pragma once

#include "mmrel/access/values.h"
#include "mmrel/index/row_index.h"

namespace mmrel {

static_assert(INDEX_MAX_KEYS <= kMaxKeyColumns);

// The types of the key's columns. The index must be native, or have a native counterpart.
TupleDesc key_descriptor(Relation relation, Relation index);

// Returns the reference for a row's entry, or nothing when memory is full. `descriptor` is needed
// only if the index keeps its keys.
inline std::optional<KeyRef> make_ref(RowIndex& entries, TupleDesc descriptor, size_t count,
                                      RowId row, const Datum* keys, const bool* nulls) {
  if (!entries.keeps_keys()) return entries.make_ref(row, {});
  assert(descriptor != nullptr);
  return entries.make_ref(row, values_of(descriptor, count, keys, nulls));
}

// A key, copied out of shared memory.
class KeyBuffer {
 public:
  explicit KeyBuffer(MemoryContext context) : context_(context) {}
  void release();

  // False if a writer interfered, or the reference is stale.
  bool read(const RowIndex& index, KeyRef ref, size_t count);
  void assign(const RowIndex& index, std::span<const Value> values);
  // Retries until no writer interferes. The reference must be unable to go stale.
  void read_with_retry(const RowIndex& index, KeyRef ref, size_t count) {
    while (!read(index, ref, count)) CHECK_FOR_INTERRUPTS();
  }

  const Value& operator[](size_t column) const { return values_[column]; }
  Datum datum(size_t column) const {
    const Value& value = values_[column];
    return value.is_null() ? 0 : datum_of(value.data, value.size, by_value_.test(column));
  }
  void unpack(size_t count, Datum* keys, bool* nulls) const {
    for (size_t column = 0; column < count; column++) {
      keys[column] = datum(column);
      nulls[column] = values_[column].is_null();
    }
  }

 private:
  void make_room(size_t size);

  MemoryContext context_;
  std::span<std::byte> bytes_;
  Bitmap<kMaxKeyColumns> by_value_;
  Value values_[kMaxKeyColumns];
};

// The non-null elements of an IN list, in the current memory context.
std::span<Datum> elements_of(Datum array);

}  // namespace mmrel
