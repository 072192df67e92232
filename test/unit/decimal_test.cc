#include "mmrel/kernel/decimal.h"

#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "plain_rows.h"

namespace mmrel::test {
namespace {

using UnitsAndScale = std::optional<std::pair<int64_t, int>>;

// A stored numeric, followed by the bytes that a reader may touch but must not use.
class PaddedNumeric {
 public:
  explicit PaddedNumeric(std::vector<uint16_t> words) : words_(std::move(words)) {
    words_.insert(words_.end(), kPaddingWords, 0xffff);
  }
  Bytes bytes() const {
    return std::as_bytes(std::span(words_).first(words_.size() - kPaddingWords));
  }

 private:
  static constexpr size_t kPaddingWords = 4;
  std::vector<uint16_t> words_;
};

// The model: a sign, digits to the base 10,000 without zeros at either end, and the first's weight.
struct PlainNumeric {
  PaddedNumeric short_form() const {
    return after(
        {static_cast<uint16_t>(0x8000 | int{negative} << 13 | scale << 7 | (weight & 127))});
  }
  PaddedNumeric long_form() const {
    return after(
        {static_cast<uint16_t>(int{negative} << 14 | scale), static_cast<uint16_t>(weight)});
  }
  PaddedNumeric after(std::vector<uint16_t> head) const {
    head.insert(head.end(), digits.begin(), digits.end());
    return PaddedNumeric(head);
  }
  int sign() const { return (negative ? -1 : 1) * int{!digits.empty()}; }
  int first_digit() const { return digits.empty() ? 0 : digits[0]; }

  bool negative;
  int scale;
  int weight;
  std::vector<uint16_t> digits;
};

int compare_plainly(const PlainNumeric& a, const PlainNumeric& b) {
  if (a.sign() != b.sign()) return a.sign() < b.sign() ? -1 : 1;
  if (a.weight == b.weight && a.digits == b.digits) return 0;
  return std::tie(a.weight, a.digits) < std::tie(b.weight, b.digits) ? -a.sign() : a.sign();
}

// Empty for zero.
std::string decimal_digits(__int128 units) {
  std::string text;
  for (; units != 0; units /= 10) text.insert(0, 1, '0' + std::abs(static_cast<int>(units % 10)));
  return text;
}

PlainNumeric plain_numeric(WideDecimal number) {
  const int fraction = (number.scale + 3) / 4;
  std::string text = decimal_digits(number.units) + std::string(4 * fraction - number.scale, '0');
  text.insert(0, -text.size() % 4, '0');
  PlainNumeric plain = {number.units < 0, number.scale, 0, {}};
  if (number.units == 0) return plain;
  for (size_t at = 0; at < text.size(); at += 4)
    plain.digits.push_back(std::stoi(text.substr(at, 4)));
  plain.weight = static_cast<int>(plain.digits.size()) - 1 - fraction;
  while (plain.digits.back() == 0) plain.digits.pop_back();
  return plain;
}

// Zeros, fives and nines are common, since they make ties and carries.
WideDecimal some_decimal(Random& random, size_t most_digits, size_t largest_scale) {
  __int128 units = 0;
  const size_t usual = std::array{0, 0, 5, 9}[random.below(4)];
  for (size_t left = random.below(most_digits + 1); left > 0; left--)
    units = units * 10 + (random.one_in(3) ? random.below(10) : usual);
  return {random.one_in(2) ? -units : units, static_cast<int>(random.below(largest_scale + 1))};
}

std::string spelled(std::optional<WideDecimal> number) {
  if (!number) return "nothing";
  std::string text = decimal_digits(number->units);
  const size_t scale = number->scale;
  if (text.size() <= scale) text.insert(0, scale + 1 - text.size(), '0');
  if (scale > 0) text.insert(text.size() - scale, ".");
  return number->units < 0 ? "-" + text : text;
}

// Long division, to one digit more than is kept. Nothing if the result has over 38 digits.
std::optional<WideDecimal> plain_quotient(WideDecimal dividend, WideDecimal divisor, int scale) {
  std::string text = decimal_digits(dividend.units);
  text.resize(
      std::max(static_cast<int>(text.size()) + scale + 1 - dividend.scale + divisor.scale, 0), '0');
  const __int128 magnitude = divisor.units < 0 ? -divisor.units : divisor.units;
  __int128 units = 0;
  __int128 rest = 0;
  for (size_t at = 0; at < text.size(); at++, rest %= magnitude) {
    rest = rest * 10 + (text[at] - '0');
    const bool is_kept = at + 1 < text.size();
    if (is_kept && units >= kPowersOfTen[37]) return std::nullopt;
    units = is_kept ? units * 10 + rest / magnitude : units + int{rest / magnitude >= 5};
  }
  return WideDecimal{(dividend.units < 0) != (divisor.units < 0) ? -units : units, scale};
}

UnitsAndScale read_short_form(bool negative, int scale, int weight, std::vector<uint16_t> digits) {
  const PlainNumeric plain = {negative, scale, weight, std::move(digits)};
  const std::optional<Decimal> number = read_decimal(plain.short_form().bytes());
  return number ? UnitsAndScale({number->units, number->scale}) : std::nullopt;
}

TEST(DecimalTest, ReadsWhatFits) {
  EXPECT_EQ(read_short_form(false, 2, 1, {12, 3456, 7800}), UnitsAndScale({12345678, 2}));
  EXPECT_EQ(read_short_form(true, 6, -2, {100}), UnitsAndScale({-1, 6}));
  EXPECT_EQ(read_short_form(false, 1, 2, {5}), UnitsAndScale({5'000'000'000, 1}));
  EXPECT_EQ(read_short_form(false, 3, 0, {}), UnitsAndScale({0, 3}));
  EXPECT_EQ(read_short_form(false, 0, 4, {1000}), std::nullopt);
  EXPECT_EQ(read_short_form(false, 19, 0, {1}), std::nullopt);
  for (const PaddedNumeric& other :
       {PaddedNumeric({0xc000}), PaddedNumeric({0xd000}), PaddedNumeric({0xf000}),
        PlainNumeric{false, 0, 0, {1}}.long_form()}) {
    EXPECT_FALSE(read_decimal(other.bytes()));
    EXPECT_FALSE(read_wide_decimal(other.bytes()));
  }
}

TEST(DecimalTest, WritesTheStoredFormAndReadsItBack) {
  Random random(1);
  for (int round = 0; round < 5000; round++) {
    const WideDecimal number =
        round % 2 == 0 ? some_decimal(random, 38, 38) : some_decimal(random, 19, 8);
    SCOPED_TRACE(spelled(number));
    const PlainNumeric plain = plain_numeric(number);
    const PaddedNumeric stored = plain.short_form();
    std::vector<std::byte> written(kLongestDecimal);
    written.resize(write_decimal(number, written.data()));
    ASSERT_TRUE(std::ranges::equal(written, stored.bytes()));

    ASSERT_EQ(spelled(read_wide_decimal(stored.bytes())),
              plain.digits.size() <= 9 ? spelled(number) : "nothing");
    const std::optional<Decimal> narrow = read_decimal(stored.bytes());
    ASSERT_TRUE(narrow ? narrow->units == number.units && narrow->scale == number.scale
                       : decimal_digits(number.units).size() > 12 || number.scale > 12);
  }
}

TEST(DecimalTest, RescalingRoundsHalfAwayFromZero) {
  EXPECT_EQ(spelled(rescale({-25, 1}, 0)), "-3");
  EXPECT_EQ(spelled(rescale({1, 0}, -1)), "nothing");
  EXPECT_EQ(spelled(rescale({0, 0}, 39)), "nothing");
  Random random(2);
  for (int round = 0; round < 5000; round++) {
    const WideDecimal number = some_decimal(random, 38, 38);
    const auto scale = static_cast<int>(random.below(39));
    ASSERT_EQ(spelled(rescale(number, scale)), spelled(plain_quotient(number, {1, 0}, scale)))
        << spelled(number);
  }
}

TEST(DecimalTest, QuotientsHaveTheServersDigits) {
  EXPECT_EQ(spelled(divide({1, 0}, {3, 0})), "0.33333333333333333333");
  EXPECT_EQ(spelled(divide({-7, 0}, {2, 0})), "-3.5000000000000000");
  EXPECT_EQ(spelled(divide({200000, 0}, {3, 0})), "66666.666666666667");
  EXPECT_EQ(spelled(divide({1, 0}, {0, 2})), "nothing");
  Random random(3);
  for (int round = 0; round < 5000; round++) {
    const bool is_small = round % 2 == 0;
    const WideDecimal a = is_small ? some_decimal(random, 9, 4) : some_decimal(random, 38, 38);
    const WideDecimal b = is_small ? some_decimal(random, 9, 4) : some_decimal(random, 36, 38);
    if (b.units == 0) continue;
    const std::optional<WideDecimal> quotient = divide(a, b);
    if (!quotient && !is_small) continue;

    // As in the server's select_div_scale().
    const PlainNumeric top = plain_numeric(a);
    const PlainNumeric bottom = plain_numeric(b);
    const int weight = top.weight - bottom.weight - int{top.first_digit() <= bottom.first_digit()};
    const int scale = std::max({16 - 4 * weight, a.scale, b.scale});
    ASSERT_EQ(spelled(quotient), spelled(plain_quotient(a, b, scale)))
        << spelled(a) << " / " << spelled(b);
  }
}

TEST(DecimalTest, CodesOrderAsTheNumbersDo) {
  struct Coded {
    PlainNumeric plain;
    Word code;
    Word hash;
  };
  Random random(4);
  std::vector<Coded> numbers;
  for (int round = 0; round < 5000; round++) {
    PlainNumeric plain = plain_numeric(some_decimal(random, round % 2 == 0 ? 24 : 3, 6));
    if (plain.sign() != 0) plain.weight += std::array{0, 0, 0, 60, -62, 300, -300}[random.below(7)];
    const bool is_long = plain.weight < -64 || plain.weight > 63 || random.one_in(4);
    const PaddedNumeric stored = is_long ? plain.long_form() : plain.short_form();
    numbers.push_back(
        {plain, order_code_of_numeric(stored.bytes()), hash_of_numeric(stored.bytes())});
    if (plain.digits.size() <= 4 && std::abs(plain.weight) < 60) {
      ASSERT_EQ(numbers.back().code % 2, 0U);
    }
  }
  std::ranges::sort(numbers, [](const Coded& a, const Coded& b) {
    return compare_plainly(a.plain, b.plain) < 0;
  });
  for (size_t at = 1; at < numbers.size(); at++) {
    const Coded& a = numbers[at - 1];
    const Coded& b = numbers[at];
    if (compare_plainly(a.plain, b.plain) == 0) {
      ASSERT_TRUE(a.code == b.code && a.hash == b.hash) << at;
    } else {
      ASSERT_TRUE(a.code < b.code || (a.code == b.code && a.code % 2 == 1)) << at;
    }
  }

  const auto special = [](uint16_t head) {
    return order_code_of_numeric(PaddedNumeric({head}).bytes());
  };
  EXPECT_LT(special(0xf000), numbers.front().code);  // -Infinity
  EXPECT_LT(numbers.back().code, special(0xd000));   // Infinity
  EXPECT_LT(special(0xd000), special(0xc000));       // NaN
  EXPECT_LT(special(0xc000), Word{1} << 63);
}

TEST(DecimalTest, ARowKeepsTheScaleThatItShows) {
  Column column = {};
  column.start(Form::kDecimals);
  column.scale = 3;
  column.values[0] = static_cast<Word>(-1500);
  column.shown_scales[0] = 1;
  EXPECT_TRUE(decimal_at(column, 0).units == -1500 && decimal_at(column, 0).scale == 3);
  column.has_mixed_scales = true;
  EXPECT_TRUE(decimal_at(column, 0).units == -15 && decimal_at(column, 0).scale == 1);
}

}  // namespace
}  // namespace mmrel::test
