// The outcomes of comparisons, and the order of floats.
#pragma once

#include <bit>

#include "mmrel/kernel/batch.h"

namespace mmrel {

// The outcomes of a comparison that pass, as a bit mask: 1 for less, 2 for equal, 4 for greater.
enum class OutcomeSet : uint8_t {
  kLess = 1,
  kEqual = 2,
  kLessOrEqual = 3,
  kGreater = 4,
  kUnequal = 5,
  kGreaterOrEqual = 6,
};

// -1, 0 or 1.
template <typename T>
constexpr int order_of(T a, T b) {
  return static_cast<int>(a > b) - static_cast<int>(a < b);
}

// The order is -1, 0 or 1.
constexpr bool passes(OutcomeSet outcomes, int order) {
  return (static_cast<unsigned>(outcomes) >> (1 + order) & 1) != 0;
}

// The same test with its operands swapped.
constexpr OutcomeSet mirrored(OutcomeSet outcomes) {
  const auto bits = static_cast<unsigned>(outcomes);
  return static_cast<OutcomeSet>((bits & 2) | (bits & 1) << 2 | bits >> 2);
}

// An integer that orders as the float does in SQL: the zeros are equal, and NaN is above all else.
constexpr int64_t rank_of(double number) {
  constexpr int64_t kInfinity = int64_t{0x7ff} << 52;
  const auto bits = std::bit_cast<int64_t>(number);
  const int64_t magnitude = bits & INT64_MAX;
  const int64_t sign = bits >> 63;
  return magnitude > kInfinity ? kInfinity + 1 : (magnitude ^ sign) - sign;
}

}  // namespace mmrel
