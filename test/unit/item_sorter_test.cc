// The sorter of items beside std::stable_sort, and the comparisons that queries order by.
#include "mmrel/kernel/item_sorter.h"

#include <gtest/gtest.h>

#include <cmath>

#include "mmrel/kernel/order.h"
#include "plain_rows.h"

namespace mmrel::test {
namespace {

constexpr size_t kItemCounts[] = {0, 1, 2, 24, 25, 300, 5000};

// Few bits make ties. Codes that differ at both ends do not fit in an item.
constexpr Word kCodeMasks[] = {
    0, 3, 0xfff, 0xf000'0000'0000'0000, 0xc000'0000'0000'00ff, 0x100'0000'ffff, UINT64_MAX};

std::vector<Word> masked_codes(Random& random, size_t count, Word mask) {
  std::vector<Word> codes(count);
  for (Word& code : codes) code = random.next() & mask;
  return codes;
}

std::vector<size_t> item_numbers(ItemSorter& sorter) {
  std::vector<size_t> numbers;
  for (const Word item : sorter.items()) numbers.push_back(sorter.number_of(item));
  return numbers;
}

template <typename KeyOf>
std::vector<size_t> stably_sorted(size_t count, KeyOf key_of) {
  std::vector<size_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  std::stable_sort(numbers.begin(), numbers.end(),
                   [&](size_t a, size_t b) { return key_of(a) < key_of(b); });
  return numbers;
}

TEST(ItemSorterTest, SortsByCodesAndThenEachRunOfTies) {
  Random random(1);
  ItemSorter sorter(kHeapMemory, [] {});
  for (const size_t count : kItemCounts) {
    for (const Word mask : kCodeMasks) {
      const std::vector<Word> first = masked_codes(random, count, mask);
      const std::vector<Word> second = masked_codes(random, count, 7);
      const auto by_second = [&](ItemSorter::Items run) {
        sorter.sort_by_codes(
            run, [&](size_t number) { return second[number]; }, [](ItemSorter::Items) {});
      };
      sorter.sort_by_codes(
          sorter.start(count), [&](size_t number) { return first[number]; }, by_second,
          second.data());
      ASSERT_EQ(item_numbers(sorter),
                stably_sorted(
                    count, [&](size_t number) { return std::pair(first[number], second[number]); }))
          << count << " " << mask;
    }
  }
}

TEST(ItemSorterTest, SortsByComparing) {
  Random random(2);
  ItemSorter sorter(kHeapMemory, [] {});
  for (const size_t count : kItemCounts) {
    for (const Word mask : {Word{3}, UINT64_MAX}) {
      std::vector<Word> codes = masked_codes(random, count, mask);
      size_t comparisons = 0;
      const auto compare = [&](size_t a, size_t b) {
        comparisons++;
        return order_of(codes[a], codes[b]);
      };
      sorter.sort_by_comparing(sorter.start(count), compare);
      ASSERT_EQ(item_numbers(sorter),
                stably_sorted(count, [&](size_t number) { return codes[number]; }));

      std::ranges::sort(codes);
      comparisons = 0;
      sorter.sort_by_comparing(sorter.start(count), compare);
      EXPECT_LE(comparisons, count);
    }
  }
}

TEST(ItemSorterTest, AnInconsistentComparisonLosesNoItem) {
  Random random(3);
  ItemSorter sorter(kHeapMemory, [] {});
  for (const size_t count : kItemCounts) {
    sorter.sort_by_comparing(sorter.start(count),
                             [&](size_t, size_t) { return static_cast<int>(random.below(3)) - 1; });
    std::vector<size_t> numbers = item_numbers(sorter);
    std::ranges::sort(numbers);
    ASSERT_EQ(numbers, stably_sorted(count, std::identity()));
  }
}

TEST(ItemSorterTest, LongSortsPause) {
  static int pauses;
  Random random(4);
  const std::vector<Word> codes = masked_codes(random, 5000, UINT64_MAX);
  ItemSorter sorter(kHeapMemory, [] { pauses++; });
  sorter.sort_by_codes(
      sorter.start(codes.size()), [&](size_t number) { return codes[number]; },
      [](ItemSorter::Items) {});
  EXPECT_GT(std::exchange(pauses, 0), 0);
  sorter.sort_by_comparing(sorter.start(codes.size()),
                           [&](size_t a, size_t b) { return order_of(codes[a], codes[b]); });
  EXPECT_GT(std::exchange(pauses, 0), 0);
}

TEST(OutcomeSetTest, PassesWhatItsOperatorDoes) {
  using enum OutcomeSet;
  for (const int a : {INT32_MIN, 0, INT32_MAX}) {
    for (const int b : {INT32_MIN, 0, INT32_MAX}) {
      const std::pair<OutcomeSet, bool> cases[] = {
          {kLess, a < b},    {kEqual, a == b},   {kLessOrEqual, a <= b},
          {kGreater, a > b}, {kUnequal, a != b}, {kGreaterOrEqual, a >= b}};
      for (const auto& [outcomes, expected] : cases) {
        EXPECT_EQ(passes(outcomes, order_of(a, b)), expected);
        EXPECT_EQ(passes(mirrored(outcomes), order_of(b, a)), expected);
      }
    }
  }
}

TEST(FloatRankTest, OrdersAsSqlDoes) {
  using Limits = std::numeric_limits<double>;
  Random random(5);
  std::vector<double> numbers = {0,
                                 1,
                                 Limits::denorm_min(),
                                 Limits::max(),
                                 Limits::infinity(),
                                 Limits::quiet_NaN(),
                                 Limits::signaling_NaN()};
  while (numbers.size() < 100) numbers.push_back(std::bit_cast<double>(random.next()));
  for (size_t at = 0; at < 100; at++) numbers.push_back(-numbers[at]);
  for (const double a : numbers) {
    for (const double b : numbers) {
      const int expected =
          std::isunordered(a, b) ? order_of(std::isnan(a), std::isnan(b)) : order_of(a, b);
      ASSERT_EQ(order_of(rank_of(a), rank_of(b)), expected) << a << " " << b;
    }
  }
}

}  // namespace
}  // namespace mmrel::test
