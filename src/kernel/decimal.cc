#include "mmrel/kernel/decimal.h"

#include <algorithm>
#include <cassert>
#include <utility>

#include "mmrel/kernel/codes.h"

namespace mmrel {
namespace {

using Magnitude = unsigned __int128;

constexpr unsigned kBase = 10'000;
constexpr unsigned kShortForm = 0x8000;
constexpr unsigned kSpecialForm = 0xc000;

Magnitude magnitude_of(WideInteger units) {
  return units < 0 ? -static_cast<Magnitude>(units) : static_cast<Magnitude>(units);
}

// A division of 128 bits is a call, and several times as slow as one of 64.
Magnitude quotient_of(Magnitude dividend, Magnitude divisor) {
  if ((dividend | divisor) >> 64 != 0) return dividend / divisor;
  return static_cast<uint64_t>(dividend) / static_cast<uint64_t>(divisor);
}

Magnitude rounded_quotient(Magnitude dividend, Magnitude divisor) {
  const Magnitude quotient = quotient_of(dividend, divisor);
  const Magnitude rest = dividend - quotient * divisor;
  return quotient + (rest >= divisor - rest ? 1 : 0);
}

WideInteger with_sign(Magnitude magnitude, bool is_negative) {
  return static_cast<WideInteger>(is_negative ? -magnitude : magnitude);
}

int count_digits(Magnitude magnitude) {
  const auto high = static_cast<uint64_t>(magnitude >> 64);
  const auto bits =
      high != 0 ? 64 + std::bit_width(high) : std::bit_width(static_cast<uint64_t>(magnitude));
  const auto fewest = static_cast<int>(bits * 1233 >> 12);  // the fraction is log10(2)
  return fewest + (magnitude >= static_cast<Magnitude>(kPowersOfTen[fewest]) ? 1 : 0);
}

// Nothing unless the product has at most 38 digits.
std::optional<Magnitude> times_power_of_ten(Magnitude magnitude, int exponent) {
  if (count_digits(magnitude) + exponent > WideDecimal::kLargestScale) return std::nullopt;
  return magnitude * static_cast<Magnitude>(kPowersOfTen[exponent]);
}

// The first digit to the base 10,000, and its weight.
std::pair<unsigned, int> leading_digit(WideDecimal number) {
  const Magnitude magnitude = magnitude_of(number.units);
  if (magnitude == 0) return {0, 0};
  const int weight = (count_digits(magnitude) - 1 - number.scale) >> 2;
  const int below = number.scale + 4 * weight;
  return {static_cast<unsigned>(below >= 0 ? quotient_of(magnitude, kPowersOfTen[below])
                                           : magnitude * kPowersOfTen[-below]),
          weight};
}

struct LongNumeric {
  explicit LongNumeric(Bytes stored) : head(load_unaligned<uint16_t>(stored.data())) {
    const bool is_long = (head & kShortForm) == 0;
    digits = stored.subspan(is_long ? 4 : 2);
    weight = is_long ? load_unaligned<int16_t>(stored.data() + 2) : ShortNumeric{head, 0}.weight();
  }

  unsigned head;
  int weight;
  Bytes digits;
};

}  // namespace

std::optional<WideDecimal> read_wide_decimal(Bytes stored) {
  constexpr size_t kMostDigits = 9;
  const ShortNumeric numeric = {load_unaligned<uint16_t>(stored.data()), 0};
  const size_t count = stored.size() / 2 - 1;
  if (!numeric.is_short() || count > kMostDigits || numeric.scale() > WideDecimal::kLargestScale) {
    return std::nullopt;
  }
  if (count == 0) return WideDecimal{0, numeric.scale()};
  const auto digit = [&](size_t at) { return load_unaligned<uint16_t>(&stored[2 + 2 * at]); };
  Magnitude magnitude = 0;
  for (size_t at = 0; at + 1 < count; at++) magnitude = magnitude * kBase + digit(at);

  // The last digit may reach beyond the scale, with zeros.
  const int exponent = 4 * (numeric.weight() + 1 - static_cast<int>(count)) + numeric.scale();
  if (exponent <= -4) return std::nullopt;
  const auto cut = static_cast<unsigned>(power_of_ten(std::max(-exponent, 0)));
  const std::optional<Magnitude> units =
      times_power_of_ten(magnitude * (kBase / cut) + digit(count - 1) / cut, std::max(exponent, 0));
  if (!units) return std::nullopt;
  return WideDecimal{with_sign(*units, numeric.is_negative()), numeric.scale()};
}

size_t write_decimal(WideDecimal number, std::byte* into) {
  assert(number.scale >= 0 && number.scale <= WideDecimal::kLargestScale);
  // From the last to the first. The last is filled up with zeros, to four places.
  uint16_t digits[kLongestDecimal];
  int count = 0;
  const int padding = -number.scale & 3;
  const auto last_base = static_cast<uint64_t>(power_of_ten(4 - padding));
  Magnitude rest = magnitude_of(number.units);
  const auto take = [&](uint64_t base) {
    const Magnitude higher = quotient_of(rest, base);
    return static_cast<uint64_t>(std::exchange(rest, higher) - higher * base);
  };
  digits[count++] = static_cast<uint16_t>(take(last_base) * power_of_ten(padding));
  while (rest >> 64 != 0) {
    uint64_t part = take(power_of_ten(16));
    for (int place = 0; place < 4; place++, part /= kBase) digits[count++] = part % kBase;
  }
  for (auto part = static_cast<uint64_t>(rest); part != 0; part /= kBase)
    digits[count++] = part % kBase;

  const int weight = number.units != 0 ? count - 1 - (number.scale + padding) / 4 : 0;
  int last = 0;
  while (last < count && digits[last] == 0) last++;
  store_unaligned(into, static_cast<uint16_t>(kShortForm | (number.units < 0 ? 1 << 13 : 0) |
                                              number.scale << 7 | (weight & 127)));
  size_t size = 2;
  for (; count > last; size += 2) store_unaligned(into + size, digits[--count]);
  assert(size <= kLongestDecimal);
  return size;
}

Word order_code_of_rare_numeric(Bytes stored) {
  constexpr unsigned kInfinity = 0xd000;
  constexpr unsigned kNegative = 0x4000;
  const LongNumeric numeric(stored);
  if (numeric.head == kSpecialForm) return INT64_MAX - 1;  // NaN
  if (numeric.head > kSpecialForm) return numeric.head == kInfinity ? INT64_MAX - 3 : 0;
  ShortNumeric first = {numeric.head, 0};
  std::memcpy(&first.digits, numeric.digits.data(),
              std::min(numeric.digits.size(), sizeof first.digits));
  return order_code_of((numeric.head & kNegative) != 0, numeric.weight, first.mantissa(),
                       numeric.digits.size() > sizeof first.digits);
}

Word hash_of_numeric(Bytes stored) {
  const LongNumeric numeric(stored);
  return numeric.digits.empty() ? 0 : hash_of_bytes(numeric.digits) + numeric.weight;
}

std::optional<WideDecimal> rescale(WideDecimal number, int scale) {
  if (scale < 0 || scale > WideDecimal::kLargestScale) return std::nullopt;
  const Magnitude magnitude = magnitude_of(number.units);
  const std::optional<Magnitude> units =
      scale >= number.scale ? times_power_of_ten(magnitude, scale - number.scale)
                            : rounded_quotient(magnitude, kPowersOfTen[number.scale - scale]);
  if (!units) return std::nullopt;
  return WideDecimal{with_sign(*units, number.units < 0), scale};
}

// The quotient gets at least 16 significant digits, as estimated from the leading digits, and shows
// no fewer digits after the point than either operand.
std::optional<WideDecimal> divide(WideDecimal dividend, WideDecimal divisor) {
  if (divisor.units == 0) return std::nullopt;
  const auto [first, weight] = leading_digit(dividend);
  const auto [divisor_first, divisor_weight] = leading_digit(divisor);
  const int quotient_weight = weight - divisor_weight - (first <= divisor_first ? 1 : 0);
  const int scale = std::max({16 - 4 * quotient_weight, dividend.scale, divisor.scale});
  const std::optional<Magnitude> scaled =
      times_power_of_ten(magnitude_of(dividend.units), scale - dividend.scale + divisor.scale);
  if (!scaled || scale > WideDecimal::kLargestScale) return std::nullopt;
  return WideDecimal{with_sign(rounded_quotient(*scaled, magnitude_of(divisor.units)),
                               (dividend.units < 0) != (divisor.units < 0)),
                     scale};
}

}  // namespace mmrel
