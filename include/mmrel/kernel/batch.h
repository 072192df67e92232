// What queries pass around: batches of tuple pointers, and columns of the values they point at.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <numeric>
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

// How a column holds its values. Only numerics have a choice.
enum class Form : uint8_t {
  kDatums,    // as the server's functions take them
  kDecimals,  // as integers that count units of 10^-scale
};

// A vector: one value for each row of a batch. Only the rows that were asked for are filled in, and
// a null row's value means nothing.
//
// A value that is passed by reference lies in a Scratch, or is longer than Scratch::kPadding. So a
// loop may read that many bytes from its start without a look at its size.
struct Column {
  void start(Form its_form = Form::kDatums) {
    form = its_form;
    has_nulls = is_constant = has_mixed_scales = false;
  }

  bool is_null(size_t row) const { return has_nulls && nulls[row]; }
  void set_null(size_t row) {
    allow_nulls();
    nulls[row] = true;
  }
  void allow_nulls() {
    if (!has_nulls) std::ranges::fill(nulls, false);
    has_nulls = true;
  }

  // The digits after the point that a decimal shows. It has only zeros beyond those.
  int shown_scale(size_t row) const { return has_mixed_scales ? shown_scales[row] : scale; }

  Form form;
  bool has_nulls;  // if not, `nulls` is not filled in
  // Every row has the same value, also the first row.
  bool is_constant;
  bool has_mixed_scales;  // if not, `shown_scales` is not filled in
  uint8_t scale;
  Word values[kBatchSize];
  bool nulls[kBatchSize];
  uint8_t shown_scales[kBatchSize];
};

// Null in every row.
inline constexpr Column kNullColumn = [] {
  Column column = {};
  column.has_nulls = true;
  std::ranges::fill(column.nulls, true);
  return column;
}();

inline constexpr auto kEveryRow = [] {
  std::array<BatchRow, kBatchSize> rows = {};
  std::iota(rows.begin(), rows.end(), 0);
  return rows;
}();

// Some rows of a batch, in rising order. It does not own them.
class Selection : public std::span<const BatchRow> {
 public:
  Selection() = default;
  Selection(const BatchRow* rows, size_t count) : span(rows, count) {}
  Selection(const BatchRow* first, const BatchRow* last) : span(first, last) {}
  Selection(span rows) : span(rows) {}  // NOLINT(google-explicit-constructor)
  static Selection all(size_t count) { return {kEveryRow.data(), count}; }

  // Calls visit(row). The first rows of a batch get a loop of their own, which reads no list.
  template <typename Visit>
  [[gnu::always_inline, gnu::flatten]] void for_each(Visit visit) const {
    if (data() == kEveryRow.data()) {
      for (size_t row = 0, count = size(); row < count; row++) visit(row);
    } else {
      for (const size_t row : *this) visit(row);
    }
  }

  // The rows for which test(row) holds, stored in `into`, which may be where these rows are.
  template <typename Test>
  [[gnu::always_inline]] Selection where(BatchRow* into, Test test) const {
    size_t count = 0;
    for_each([&](size_t row) {
      const bool passes = test(row);
      into[count] = static_cast<BatchRow>(row);
      count += passes ? 1 : 0;
    });
    return count == size() && data() == kEveryRow.data() ? *this : Selection(into, count);
  }

  Selection without_nulls(const Column& column, BatchRow* into) const {
    return column.has_nulls ? where(into, [&](size_t row) { return !column.nulls[row]; }) : *this;
  }
  // For a column of booleans.
  Selection where_true(const Column& column, BatchRow* into) const {
    return without_nulls(column, into).where(into, [&](size_t row) {
      return column.values[row] != 0;
    });
  }
  // `some` must be among these rows.
  Selection without(Selection some, BatchRow* into) const {
    if (some.empty()) return *this;
    bool is_left_out[kBatchSize];
    std::fill(is_left_out + front(), is_left_out + back() + 1, false);
    for (const size_t row : some) is_left_out[row] = true;
    return where(into, [&](size_t row) { return !is_left_out[row]; });
  }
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
  Selection rows() const { return {rows_, size_}; }

 private:
  size_t size_ = 0;
  BatchRow rows_[kBatchSize + 1];
};

}  // namespace mmrel
