// SQL's numerics as scaled integers, which nearly all numerics in tables can be.
//
// A numeric is stored as a 16-bit head and digits to the base 10,000. In the short form the head
// has the sign, the digits to show after the point, and the weight, which is the first digit's
// exponent. The long form has the weight in a second word. NaN and the infinities have only a head.
#pragma once

#include <cassert>
#include <optional>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/bytes.h"

namespace mmrel {

// For memory from the server, which is aligned to only eight bytes.
using WideInteger __attribute__((aligned(8))) = __int128;

// The number is units * 10^-scale, and shows `scale` digits after the point.
template <typename Integer, int kLargest>
struct Scaled {
  static constexpr int kLargestScale = kLargest;

  Integer units;
  int scale;
};
using Decimal = Scaled<int64_t, 18>;
using WideDecimal = Scaled<__int128, 38>;

inline constexpr auto kPowersOfTen = [] {
  std::array<__int128, WideDecimal::kLargestScale + 1> powers = {1};
  for (size_t at = 1; at < powers.size(); at++) powers[at] = powers[at - 1] * 10;
  return powers;
}();

constexpr int64_t power_of_ten(int exponent) {
  assert(exponent >= 0 && exponent <= Decimal::kLargestScale);
  return static_cast<int64_t>(kPowersOfTen[exponent]);
}

// The short form of a numeric with up to four digits, which are in `digits` from the lowest bits
// up.
struct ShortNumeric {
  static constexpr size_t kMostDigits = 4;

  bool is_short() const { return head >> 14 == 2; }
  bool is_negative() const { return (head >> 13 & 1) != 0; }
  int scale() const { return static_cast<int>(head >> 7 & 63); }
  int weight() const { return static_cast<int>(head & 63) - static_cast<int>(head & 64); }

  // The four digits as one integer, which is below 10^16.
  uint64_t mantissa() const {
    constexpr uint64_t kEven = 0x0000'ffff'0000'ffff;
    const uint64_t pairs = (digits & kEven) * 10'000 + (digits >> 16 & kEven);
    return (pairs & UINT32_MAX) * 100'000'000 + (pairs >> 32);
  }

  // Has no branch, since the weights of a column's values are as good as random. False if the
  // number does not fit in a Decimal.
  bool to_units(int64_t& units) const {
    const auto step = static_cast<unsigned>(4 * (weight() - 3) + scale() - kLeastExponent);
    const Rescaling rescaling = kRescalings[step % kRescalings.size()];
    const uint64_t magnitude = (mantissa() >> rescaling.shift) * rescaling.factor;
    units = static_cast<int64_t>(is_negative() ? -magnitude : magnitude);
    return is_short() & (step <= kGreatestExponent - kLeastExponent) &
           (scale() <= Decimal::kLargestScale);
  }

  unsigned head;
  uint64_t digits;

 private:
  static constexpr int kLeastExponent = -15;
  static constexpr int kGreatestExponent = 2;

  // Multiplies by a power of ten. A division that leaves no remainder is a shift, and then a
  // multiplication by the inverse of a power of five modulo 2^64.
  struct Rescaling {
    uint64_t factor;
    int shift;
  };
  static constexpr auto kRescalings = [] {
    constexpr uint64_t kInverseOfFive = 0xcccc'cccc'cccc'cccd;
    std::array<Rescaling, 32> rescalings = {};
    for (int exponent = kLeastExponent; exponent <= kGreatestExponent; exponent++) {
      Rescaling& rescaling = rescalings[exponent - kLeastExponent] = {1, 0};
      for (int step = 0; step < exponent; step++) rescaling.factor *= 10;
      for (; rescaling.shift < -exponent; rescaling.shift++) rescaling.factor *= kInverseOfFive;
    }
    return rescalings;
  }();
};

// Takes the head and the first four digits. Reads up to eight bytes beyond the numeric.
inline ShortNumeric short_numeric_in(Bytes stored) {
  assert(stored.size() >= sizeof(uint16_t));
  const size_t half_bits = 4 * std::min(stored.size() - 2, sizeof(uint64_t));
  return {load_unaligned<uint16_t>(stored.data()),
          load_unaligned<uint64_t>(stored.data() + 2) & ~(UINT64_MAX << half_bits << half_bits)};
}

// These give nothing for the long form, NaN, the infinities and what does not fit.
inline std::optional<Decimal> read_decimal(Bytes stored) {
  const ShortNumeric numeric = short_numeric_in(stored);
  int64_t units = 0;
  const bool fits = numeric.to_units(units) && stored.size() <= 2 + 2 * ShortNumeric::kMostDigits;
  return fits ? std::optional(Decimal{units, numeric.scale()}) : std::nullopt;
}
std::optional<WideDecimal> read_wide_decimal(Bytes stored);

// Writes the stored form, and returns its size.
inline constexpr size_t kLongestDecimal = 24;
size_t write_decimal(WideDecimal number, std::byte* into);

// A code below 2^63 that orders as the numeric does. Numerics with the same even code are equal;
// those with the same odd code have more digits than the code tells.
Word order_code_of_rare_numeric(Bytes stored);
inline Word order_code_of(bool is_negative, int weight, uint64_t mantissa, bool has_more) {
  constexpr int kFarthestWeight = 62;
  const bool is_far = weight < -kFarthestWeight || weight > kFarthestWeight;
  const auto exponent = static_cast<Word>(std::clamp(weight + kFarthestWeight + 1, 0, 126));
  const Word rest = is_far ? 1 : mantissa << 1 | static_cast<Word>(has_more);
  const Word magnitude = mantissa == 0 ? 0 : exponent << 55 | rest;
  return (Word{1} << 62) + (is_negative ? -magnitude : magnitude);
}
inline Word order_code_of_numeric(Bytes stored) {
  const ShortNumeric numeric = short_numeric_in(stored);
  if (!numeric.is_short()) [[unlikely]]
    return order_code_of_rare_numeric(stored);
  return order_code_of(numeric.is_negative(), numeric.weight(), numeric.mantissa(),
                       stored.size() > 2 + 2 * ShortNumeric::kMostDigits);
}
// The same for numerics that are equal.
Word hash_of_numeric(Bytes stored);

// The number with another scale, rounded half away from zero. Nothing if that does not fit.
std::optional<WideDecimal> rescale(WideDecimal number, int scale);

// The quotient with the digits that the server gives it. Nothing for a division by zero, or if a
// step does not fit.
std::optional<WideDecimal> divide(WideDecimal dividend, WideDecimal divisor);

// Row `row` of a column of decimals, with the scale that it shows.
inline Decimal decimal_at(const Column& column, size_t row) {
  assert(column.form == Form::kDecimals);
  const auto units = static_cast<int64_t>(column.values[row]);
  const int shown = column.shown_scale(row);
  return {shown == column.scale ? units : units / power_of_ten(column.scale - shown), shown};
}

}  // namespace mmrel
