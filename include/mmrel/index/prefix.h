// The 64-bit prefix of a key: if one key sorts before another, its prefix is not greater.
//
// A key with a string gets its prefix from index/pivots.h. Any other key's columns are packed from
// the top, each as a prefix-free code, for as long as they fit and their codes are exact. A null
// has no code of its own. It fills the rest of the prefix with ones, or with zeros if nulls sort
// first, and so ties with the extreme values.
#pragma once

#include <bit>
#include <cassert>
#include <cstdint>

#include "mmrel/memory/bytes.h"

namespace mmrel {

// Codes are aligned to the top of the word.
constexpr uint64_t code_of_signed(int64_t value, unsigned bits) {
  assert(bits > 0 && bits <= 64);
  return (static_cast<uint64_t>(value) << (64 - bits)) ^ (uint64_t{1} << 63);
}

constexpr uint64_t code_of_unsigned(uint64_t value, unsigned bits) {
  assert(bits > 0 && bits <= 64);
  assert(bits == 64 || value >> bits == 0);
  return value << (64 - bits);
}

// As SQL orders them: the two zeros are equal, and every NaN is above infinity.
inline uint64_t code_of_float(double value) {
  constexpr uint64_t kSign = uint64_t{1} << 63;
  if (value != value) return ~uint64_t{0};
  const auto bits = std::bit_cast<uint64_t>(value == 0 ? 0.0 : value);
  return (bits & kSign) != 0 ? ~bits : bits | kSign;
}

inline uint64_t code_of_bytes(Bytes value) {
  uint64_t first = 0;
  if (!value.empty()) std::memcpy(&first, value.data(), value.size() < 8 ? value.size() : 8);
  return __builtin_bswap64(first);
}

enum class SortDirection : uint8_t { kAscending, kDescending };
enum class NullsOrder : uint8_t { kLast, kFirst };
// Whether equal codes mean equal values.
enum class Precision : uint8_t { kExact, kPartial };

struct Code {
  uint64_t value;
  unsigned bits;
  Precision precision;
};

// Where a prefix has the whole code of a signed integer.
class PrefixField {
 public:
  PrefixField(unsigned offset, unsigned bits, SortDirection direction)
      : offset_(offset),
        unused_(64 - bits),
        flipped_(direction == SortDirection::kDescending ? INT64_MAX : INT64_MIN) {
    assert(bits > 0 && offset + bits <= 64);
  }

  // A null in this column, or in an earlier one, looks like the least or the greatest value.
  bool may_be_null(uint64_t prefix) const {
    return static_cast<uint64_t>(static_cast<int64_t>(prefix << offset_) >> unused_) + 1 <= 1;
  }
  int64_t value_in(uint64_t prefix) const {
    return (static_cast<int64_t>(prefix << offset_) ^ flipped_) >> unused_;
  }

 private:
  unsigned offset_;
  unsigned unused_;
  int64_t flipped_;
};

// The prefixes of all keys that begin with some columns.
class PrefixRange {
 public:
  PrefixRange() = default;
  PrefixRange(uint64_t low, uint64_t high, bool decisive)
      : low_(low), high_(high), decisive_(decisive) {}

  uint64_t low() const { return low_; }
  uint64_t high() const { return high_; }
  // Whether every key in the range is equal on those columns.
  bool decisive() const { return decisive_; }

 private:
  uint64_t low_ = 0;
  uint64_t high_ = UINT64_MAX;
  bool decisive_ = false;
};

// Builds the range of prefixes of all keys that begin with the added columns.
class PrefixBuilder {
 public:
  // False once further columns cannot narrow the range.
  bool open() const { return exact_ && used_ < 64; }

  void add(uint64_t code, unsigned bits, Precision precision, SortDirection direction) {
    assert(bits > 0 && bits <= 64);
    if (!open()) return add_uncoded();
    const uint64_t mask = ~uint64_t{0} << (64 - bits);
    code = (direction == SortDirection::kDescending ? ~code : code) & mask;
    low_ |= code >> used_;
    exact_ = precision == Precision::kExact && used_ + bits <= 64;
    extreme_ = code == 0 || code == mask;
    used_ += bits;
  }

  void add_null(NullsOrder order) {
    if (!open()) return add_uncoded();
    if (order == NullsOrder::kLast) low_ |= rest();
    used_ = 64;
    exact_ = false;
  }

  // A column follows that has no code, or that there is no room for.
  void add_uncoded() { exact_ = false; }

  PrefixRange range() const { return {low_, low_ | rest(), exact_ && !extreme_}; }

 private:
  uint64_t rest() const { return used_ < 64 ? ~uint64_t{0} >> used_ : 0; }

  uint64_t low_ = 0;
  unsigned used_ = 0;
  bool exact_ = true;
  bool extreme_ = true;  // the last code is all zeros or all ones, as a null's is
};

}  // namespace mmrel
