#include "mmrel/index/prefix.h"

#include <cmath>
#include <limits>

#include "support.h"

namespace mmrel::test {
namespace {

struct KeyColumn {
  unsigned bits;
  // A partial code leaves out the value's lowest bit.
  Precision precision;
  SortDirection direction;
  NullsOrder nulls;
};

using Key = std::vector<std::optional<int64_t>>;

Key random_key(Random& random, const std::vector<KeyColumn>& columns) {
  Key key;
  for (const KeyColumn& column : columns) {
    const int64_t most = INT64_MAX >> (64 - column.bits);
    const std::optional<int64_t> choices[] = {std::nullopt, -most - 1, -1, 0, 1, most - 1, most};
    key.push_back(choices[random.below(std::size(choices))]);
  }
  return key;
}

PrefixRange build(const std::vector<KeyColumn>& columns, const Key& key, size_t count) {
  PrefixBuilder builder;
  for (size_t at = 0; at < count; at++) {
    const auto [bits, precision, direction, nulls] = columns[at];
    if (key[at]) {
      const int64_t value = precision == Precision::kExact ? *key[at] : *key[at] & ~int64_t{1};
      builder.add(code_of_signed(value, bits), bits, precision, direction);
    } else {
      builder.add_null(nulls);
    }
  }
  return builder.range();
}

int compare(const std::vector<KeyColumn>& columns, const Key& a, const Key& b, size_t count) {
  for (size_t at = 0; at < count; at++) {
    if (a[at] == b[at]) continue;
    if (!a[at] || !b[at]) return !a[at] == (columns[at].nulls == NullsOrder::kFirst) ? -1 : 1;
    return (*a[at] < *b[at]) == (columns[at].direction == SortDirection::kAscending) ? -1 : 1;
  }
  return 0;
}

TEST(PrefixTest, TheRangeOfLeadingColumnsAgreesWithTheOrderOfKeys) {
  Random random(1);
  size_t decided = 0;
  for (int round = 0; round < 30000; round++) {
    std::vector<KeyColumn> columns(1 + random.below(4));
    for (KeyColumn& column : columns) {
      column = {8U << random.below(4), random.one_in(5) ? Precision::kPartial : Precision::kExact,
                static_cast<SortDirection>(random.below(2)),
                static_cast<NullsOrder>(random.below(2))};
    }
    const Key sought = random_key(random, columns);
    Key stored = random_key(random, columns);
    std::copy_n(sought.begin(), random.below(columns.size()), stored.begin());
    const size_t count = 1 + random.below(columns.size());

    const PrefixRange range = build(columns, sought, count);
    const uint64_t prefix = build(columns, stored, columns.size()).low();
    const int order = compare(columns, stored, sought, count);
    if (prefix < range.low()) {
      ASSERT_LT(order, 0) << round;
    } else if (prefix > range.high()) {
      ASSERT_GT(order, 0) << round;
    } else if (range.decisive()) {
      ASSERT_EQ(order, 0) << round;
      decided++;
    }
  }
  EXPECT_GT(decided, 1000U);
}

TEST(PrefixTest, FloatsSortAsInSql) {
  using Limits = std::numeric_limits<double>;
  const double ascending[] = {-Limits::infinity(),
                              Limits::lowest(),
                              -1.5,
                              -Limits::denorm_min(),
                              0,
                              Limits::denorm_min(),
                              1.5,
                              Limits::max(),
                              Limits::infinity(),
                              std::nan("")};
  for (size_t at = 1; at < std::size(ascending); at++) {
    EXPECT_LT(code_of_float(ascending[at - 1]), code_of_float(ascending[at])) << at;
  }
  EXPECT_EQ(code_of_float(-0.0), code_of_float(0.0));
  EXPECT_EQ(code_of_float(-std::nan("")), code_of_float(std::nan("1")));
}

TEST(PrefixTest, BytesSortUnsignedByTheirFirstEight) {
  const auto code = [](std::string_view text) {
    return code_of_bytes(std::as_bytes(std::span(text)));
  };
  EXPECT_EQ(code({}), 0U);
  EXPECT_LT(code("a"), code("aa"));
  EXPECT_LT(code("az"), code("b"));
  EXPECT_LT(code("z"), code("\xc3"));
  EXPECT_LT(code("abcdefgh"), code("abcdefgi"));
  EXPECT_EQ(code("abcdefgh1"), code("abcdefgh2"));
  EXPECT_LT(code_of_unsigned(1, 32), code_of_unsigned(UINT32_MAX, 32));
}

}  // namespace
}  // namespace mmrel::test
