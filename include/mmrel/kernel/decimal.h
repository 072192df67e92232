// Arithmetic on the decimal numbers that fit in a word, which is nearly all that tables hold.
#pragma once

#include <cassert>
#include <optional>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/bytes.h"

namespace mmrel {

using WideInteger __attribute__((aligned(8))) = __int128;

struct Decimal {
  static constexpr int kLargestScale = 18;

  // The number is units * 10^-scale.
  int64_t units;
  // The digits after the point that are shown.
  int scale;
};

constexpr int64_t power_of_ten(int exponent) {
  constexpr auto kPowers = [] {
    struct {
      int64_t of[Decimal::kLargestScale + 1] = {1};
    } powers;
    for (int at = 1; at <= Decimal::kLargestScale; at++) powers.of[at] = powers.of[at - 1] * 10;
    return powers;
  }();
  assert(exponent >= 0 && exponent <= Decimal::kLargestScale);
  return kPowers.of[exponent];
}

// Reads the stored form of SQL's numeric: a 16-bit head, and digits to the base 10,000. Nothing for
// the long form, NaN, the infinities and what does not fit.
inline std::optional<Decimal> read_decimal(Bytes stored) {
  constexpr unsigned kShortForm = 2;
  constexpr int kMaxDigits = 4;
  assert(stored.size() >= sizeof(uint16_t));
  const unsigned head = load_unaligned<uint16_t>(stored.data());
  const int digits = static_cast<int>(stored.size() / 2) - 1;
  const auto scale = static_cast<int>(head >> 7 & 63);
  if (head >> 14 != kShortForm || digits > kMaxDigits || scale > Decimal::kLargestScale) {
    return std::nullopt;
  }
  if (digits == 0) return Decimal{0, scale};

  int64_t units = 0;
  for (int digit = 1; digit <= digits; digit++) {
    units = units * 10'000 + load_unaligned<uint16_t>(stored.data() + 2 * digit);
  }
  const int weight = static_cast<int>(head & 63) - static_cast<int>(head & 64);
  // The last digit may reach beyond the scale, with zeros.
  const int shift = 4 * (weight - digits + 1) + scale;
  if (shift == -2) {
    units /= 100;
  } else if (shift == -1 || shift == -3) {
    units = shift == -1 ? units / 10 : units / 1000;
  } else if (shift < 0 || shift > Decimal::kLargestScale ||
             __builtin_mul_overflow(units, power_of_ten(shift), &units)) {
    return std::nullopt;
  }
  return Decimal{(head >> 13 & 1) != 0 ? -units : units, scale};
}

inline int compare_decimals(Decimal a, Decimal b) {
  if (a.scale == b.scale) return (a.units > b.units) - (a.units < b.units);
  const WideInteger left = WideInteger{a.units} * power_of_ten(b.scale);
  const WideInteger right = WideInteger{b.units} * power_of_ten(a.scale);
  return (left > right) - (left < right);
}

// All zero is the empty sum.
struct DecimalSum {
  // False, with nothing changed, if the result does not fit.
  bool add(WideInteger more, int more_scale) {
    WideInteger sum = units;
    if (more_scale != scale) [[unlikely]] {
      WideInteger& coarser = more_scale < scale ? more : sum;
      const int64_t factor =
          power_of_ten(more_scale < scale ? scale - more_scale : more_scale - scale);
      if (__builtin_mul_overflow(coarser, factor, &coarser)) return false;
    }
    if (__builtin_add_overflow(sum, more, &sum)) return false;
    units = sum;
    scale = more_scale > scale ? more_scale : scale;
    return true;
  }

  WideInteger units;
  int scale;
};

// A column of decimals. An integer has scale 0, and a null is 0 with scale 0.
struct Decimals {
  int64_t units[kBatchSize];
  uint8_t scales[kBatchSize];
  bool nulls[kBatchSize];
  bool has_nulls;
  bool has_fractions;  // if not, `scales` is not filled in
};

// kDivide and kRemainder are only for integers.
enum class Operation : uint8_t { kAdd, kSubtract, kMultiply, kDivide, kRemainder };

// Leaves the results in `left`. False if one does not fit, or is a division by zero.
bool apply(Operation operation, Decimals& left, const Decimals& right, size_t count);

// Whether all the numbers fit in a signed integer of this many bytes.
bool fit_in(const Decimals& numbers, size_t count, size_t bytes);

}  // namespace mmrel
