// What queries pass around: batches of tuple pointers, and columns of the values they point at.
#pragma once

#include <cassert>
#include <span>

#include "mmrel/storage/ids.h"

namespace mmrel {

// A partition fits in one batch.
inline constexpr size_t kBatchSize = kMaxSlots;

// A value of up to eight bytes, extended by its sign, or the address of a longer one.
using Word = uint64_t;

// Identifies a row to the source that produced it. For a table it is a tuple pointer.
using Handle = uint64_t;

// The row of nulls that an outer join adds.
inline constexpr Handle kNullRow = 0;

// A row's place in its batch.
using BatchRow = uint16_t;

// Loops may read the whole of the arrays, so they must have been initialized once.
struct Column {
  Word values[kBatchSize];
  bool nulls[kBatchSize];
  bool has_nulls;
};

// A tuple pointer names one version of a row, and is good for as long as a snapshot holds that
// version. It is not an address, because a reader needs the partition's latch too.
namespace tuple_pointer {

inline constexpr int kRowShift = 8;

constexpr Handle to(RowId row, VersionTag tag = {}) {
  return Handle{1} << 63 | row.number() << kRowShift | static_cast<Handle>(tag);
}
constexpr RowId row(Handle pointer) { return RowId::from_number(pointer << 1 >> (kRowShift + 1)); }
constexpr size_t slot(Handle pointer) { return (pointer >> kRowShift) % kMaxSlots; }
constexpr VersionTag tag(Handle pointer) { return static_cast<VersionTag>(pointer); }
constexpr bool share_partition(Handle a, Handle b) {
  return (a ^ b) >> (kRowShift + kSlotBits) == 0;
}

}  // namespace tuple_pointer

// A list of positions in a batch.
class RowList {
 public:
  void clear() { size_ = 0; }
  void add(size_t row) {
    assert(row < kBatchSize && size_ < kBatchSize);
    rows_[size_++] = static_cast<BatchRow>(row);
  }
  // Branch-free: always stores the row, which is why the array has a spare element.
  void add_if(bool wanted, size_t row) {
    assert(row < kBatchSize && (size_ < kBatchSize || !wanted));
    rows_[size_] = static_cast<BatchRow>(row);
    size_ += wanted ? 1 : 0;
  }
  void truncate(size_t size) {
    assert(size <= size_);
    size_ = size;
  }
  size_t size() const { return size_; }
  std::span<const BatchRow> rows() const { return {rows_, size_}; }

 private:
  size_t size_ = 0;
  BatchRow rows_[kBatchSize + 1];
};

}  // namespace mmrel
