// A key as a string of bytes that sorts as the key does, as far as the string goes: if one key
// sorts before another, its normalized key is not greater. Pivots turns a normalized key into a
// prefix.
//
// The columns follow each other for as long as each is exact. A normalized key has no length when
// it is compared: it is padded with zeros, or with ones where that puts it in the right place.
#pragma once

#include <algorithm>

#include "mmrel/index/prefix.h"

namespace mmrel {

// Only a string without zero bytes can be ended by one, so that another column can follow.
enum class ZeroBytes : uint8_t { kPossible, kNone };

class NormalizedKey {
 public:
  static constexpr size_t kLongest = 248;

  // Only the first `limit` bytes are kept.
  explicit NormalizedKey(size_t limit = kLongest) : limit_(limit) { assert(limit <= kLongest); }

  // Whether a further column would count.
  bool open() const { return exact_ && size_ < limit_; }

  void add(const Code& code, SortDirection direction) {
    assert(open() && code.bits % 8 == 0);
    store_unaligned(bytes_ + size_, __builtin_bswap64(code.value));
    end_column(code.bits / 8, code.precision, direction);
  }

  // A string is written into room(), and then added with its size. It may be cut off at the end of
  // the room.
  std::span<std::byte> room() { return {bytes_ + size_, limit_ - size_}; }
  void add_string(size_t size, ZeroBytes zeros, Precision precision, SortDirection direction) {
    assert(open() && size <= limit_ - size_);
    if (zeros == ZeroBytes::kNone) {
      bytes_[size_ + size] = {};
      return end_column(size + 1, precision, direction);
    }
    end_column(size, Precision::kPartial, direction);
    if (direction == SortDirection::kDescending) pad_with_ones();
  }
  // For weights that have a spelling (index/spellings.h). `order` is the string's beside that.
  void add_spelled(size_t size, int order, SortDirection direction) {
    assert(open() && size < limit_ - size_ && order >= -1 && order <= 1);
    bytes_[size_ + size] = {};
    bytes_[size_ + size + 1] = static_cast<std::byte>(2 + order);
    end_column(size + 2, order == 0 ? Precision::kExact : Precision::kPartial, direction);
  }
  // For a column whose values all have this size.
  void add_fixed(Bytes value, SortDirection direction) {
    assert(open());
    std::ranges::copy(value.first(std::min(value.size(), limit_ - size_)), bytes_ + size_);
    end_column(value.size(), Precision::kExact, direction);
  }

  // A null ties with the extreme values, as it does in a PrefixBuilder.
  void add_null(NullsOrder order) {
    assert(open());
    exact_ = false;
    if (order == NullsOrder::kLast) pad_with_ones();
  }

  // A column follows that has no code, or that there is no room for.
  void add_uncoded() { exact_ = false; }

  // Makes it the greatest normalized key that begins with the added columns.
  void pad_with_ones() {
    std::fill(bytes_ + size_, bytes_ + limit_, std::byte{0xff});
    size_ = limit_;
  }

  // Must be called after the last column, and before the bytes are read.
  void finish() { std::fill(bytes_ + size_, bytes_ + limit_ + kSlack, std::byte{0}); }

  // Raises the limit of a finished key. One that was cut off stays so.
  void widen(size_t limit) {
    assert(limit >= limit_ && limit <= kLongest);
    limit_ = limit;
    finish();
  }
  // Makes it empty again.
  void reset(size_t limit) {
    assert(limit <= kLongest);
    limit_ = limit;
    size_ = last_column_ = 0;
    exact_ = true;
  }

  Bytes bytes() const { return {bytes_, size_}; }
  // The bytes with their padding.
  const std::byte* data() const { return bytes_; }
  // Whether all keys that begin with these bytes are equal on the columns that were added.
  bool decisive() const {
    const auto is_first = [&](std::byte byte) { return byte == bytes_[last_column_]; };
    return exact_ && size_ > 0 &&
           !((is_first(std::byte{0}) || is_first(std::byte{0xff})) &&
             std::all_of(bytes_ + last_column_, bytes_ + size_, is_first));
  }

 private:
  // Words are read and written across the limit.
  static constexpr size_t kSlack = 8;

  void end_column(size_t size, Precision precision, SortDirection direction) {
    exact_ = precision == Precision::kExact && size <= limit_ - size_;
    last_column_ = size_;
    size_ = std::min(size_ + size, limit_);
    if (direction == SortDirection::kAscending) return;
    for (size_t at = last_column_; at < size_; at++) bytes_[at] = ~bytes_[at];
  }

  size_t limit_;
  size_t size_ = 0;
  size_t last_column_ = 0;
  bool exact_ = true;
  std::byte bytes_[kLongest + kSlack];
};

}  // namespace mmrel
