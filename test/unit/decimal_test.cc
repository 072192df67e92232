#include "mmrel/kernel/decimal.h"

#include <gtest/gtest.h>

#include <vector>

namespace mmrel::test {
namespace {

using UnitsAndScale = std::optional<std::pair<int64_t, int>>;

UnitsAndScale read_short_form(bool negative, int scale, int weight, std::vector<uint16_t> digits) {
  digits.insert(digits.begin(),
                static_cast<uint16_t>(0x8000 | int{negative} << 13 | scale << 7 | (weight & 127)));
  const std::optional<Decimal> number = read_decimal(std::as_bytes(std::span(digits)));
  return number ? UnitsAndScale({number->units, number->scale}) : std::nullopt;
}

UnitsAndScale compute(Decimal a, Operation operation, Decimal b) {
  std::vector<Decimals> columns(2);
  for (const auto& [column, number] : {std::pair(columns.data(), a), std::pair(&columns[1], b)}) {
    column->units[0] = number.units;
    column->scales[0] = static_cast<uint8_t>(number.scale);
    column->has_fractions = number.scale > 0;
  }
  if (!apply(operation, columns[0], columns[1], 1)) return std::nullopt;
  return {{columns[0].units[0], columns[0].scales[0]}};
}

TEST(DecimalTest, ReadsWhatFits) {
  EXPECT_EQ(read_short_form(false, 2, 1, {12, 3456, 7800}), UnitsAndScale({12345678, 2}));
  EXPECT_EQ(read_short_form(true, 6, -2, {100}), UnitsAndScale({-1, 6}));
  EXPECT_EQ(read_short_form(false, 1, 2, {5}), UnitsAndScale({5'000'000'000, 1}));
  EXPECT_EQ(read_short_form(false, 3, 0, {}), UnitsAndScale({0, 3}));
  EXPECT_EQ(read_short_form(false, 0, 4, {1000}), std::nullopt);
  EXPECT_EQ(read_short_form(false, 19, 0, {1}), std::nullopt);
  const uint16_t not_a_number = 0xc000;
  EXPECT_FALSE(read_decimal(std::as_bytes(std::span(&not_a_number, 1))));
}

TEST(DecimalTest, ArithmeticKeepsScalesAndRefusesOverflow) {
  using enum Operation;
  EXPECT_EQ(compute({15, 1}, kAdd, {25, 2}), UnitsAndScale({175, 2}));
  EXPECT_EQ(compute({150, 2}, kSubtract, {2, 0}), UnitsAndScale({-50, 2}));
  EXPECT_EQ(compute({15, 1}, kMultiply, {-20, 2}), UnitsAndScale({-300, 3}));
  EXPECT_EQ(compute({-7, 0}, kDivide, {2, 0}), UnitsAndScale({-3, 0}));
  EXPECT_EQ(compute({-7, 0}, kRemainder, {2, 0}), UnitsAndScale({-1, 0}));
  EXPECT_EQ(compute({INT64_MAX, 0}, kAdd, {1, 0}), std::nullopt);
  EXPECT_EQ(compute({INT64_MAX / 2, 0}, kAdd, {0, 1}), std::nullopt);
  EXPECT_EQ(compute({1, 10}, kMultiply, {1, 9}), std::nullopt);
  EXPECT_EQ(compute({1, 0}, kDivide, {0, 0}), std::nullopt);
  EXPECT_EQ(compute({INT64_MIN, 0}, kRemainder, {-1, 0}), std::nullopt);
}

TEST(DecimalTest, ASumTakesTheFinestScaleOrStaysAsItWas) {
  DecimalSum sum = {};
  ASSERT_TRUE(sum.add(15, 1) && sum.add(-2, 0) && sum.add(1, 3));
  EXPECT_TRUE(sum.units == -499 && sum.scale == 3);
  EXPECT_FALSE(sum.add(WideInteger{1} << 126, 0));
  EXPECT_TRUE(sum.units == -499 && sum.scale == 3);
}

}  // namespace
}  // namespace mmrel::test
