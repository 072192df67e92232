#include "mmrel/kernel/compare.h"

#include <gtest/gtest.h>

#include <bit>
#include <cmath>
#include <random>
#include <vector>

namespace mmrel::test {
namespace {

// As SQL orders them.
int order_of_floats(double a, double b) {
  if (std::isnan(a) || std::isnan(b)) return int{std::isnan(a)} - int{std::isnan(b)};
  return int{a > b} - int{a < b};
}

class CompareTest : public ::testing::TestWithParam<Instructions> {
 protected:
  void SetUp() override {
    if (GetParam() > best_instructions()) GTEST_SKIP() << "the CPU lacks the instructions";
  }

  // Tests a column of these values against each of them, in every way.
  template <typename T, typename ToWord, typename Order>
  void check_all(const std::vector<T>& samples, Number number, ToWord to_word, Order order) {
    std::vector<T> values(kBatchSize);
    std::vector<Word> words(kBatchSize);
    for (size_t at = 0; at < kBatchSize; at++) {
      values[at] = samples[random_() % samples.size()];
      words[at] = to_word(values[at]);
    }
    for (const T constant : samples) {
      for (unsigned bits = 0; bits < 8; bits++) {
        const auto outcomes = static_cast<OutcomeSet>(bits);
        const size_t count = random_() % (kBatchSize + 1);
        bool keep[kBatchSize];
        for (size_t at = 0; at < kBatchSize; at++) keep[at] = at % 5 != 0;
        keep_by_constant(words.data(), count, number, outcomes, rank_of(to_word(constant), number),
                         keep, GetParam());
        for (size_t at = 0; at < count; at++) {
          ASSERT_EQ(keep[at], at % 5 != 0 && passes(outcomes, order(values[at], constant)))
              << values[at] << " against " << constant << " for outcomes " << bits;
        }
      }
    }
  }

  std::mt19937_64 random_{1};
};

TEST_P(CompareTest, IntegersAgainstAConstant) {
  check_all<int64_t>(
      {INT64_MIN, INT64_MIN + 1, -1, 0, 1, 1LL << 32, INT64_MAX - 1, INT64_MAX}, Number::kInteger,
      [](int64_t value) { return static_cast<Word>(value); },
      [](int64_t a, int64_t b) { return int{a > b} - int{a < b}; });
}

TEST_P(CompareTest, FloatsAreInTheOrderOfSql) {
  check_all<double>(
      {-INFINITY, -1e300, -1, -0.0, 0, 5e-324, 1.5, INFINITY, NAN, -NAN}, Number::kFloat8,
      [](double value) { return std::bit_cast<Word>(value); }, order_of_floats);
  check_all<float>(
      {-INFINITY, -1, -0.0F, 0, 1e-44F, 0.1F, INFINITY, NAN, -NAN}, Number::kFloat4,
      [](float value) { return static_cast<Word>(std::bit_cast<int32_t>(value)); },
      order_of_floats);
}

TEST_P(CompareTest, ColumnAgainstColumn) {
  std::vector<Word> left(kBatchSize);
  std::vector<Word> right(kBatchSize);
  for (size_t at = 0; at < kBatchSize; at++) {
    left[at] = random_() % 5 - 2;
    right[at] = random_() % 5 - 2;
  }
  for (unsigned bits = 0; bits < 8; bits++) {
    const auto outcomes = static_cast<OutcomeSet>(bits);
    bool keep[kBatchSize];
    std::ranges::fill(keep, true);
    keep_by_column(right.data(), left.data(), 1000, mirrored(outcomes), keep, GetParam());
    for (size_t at = 0; at < 1000; at++) {
      ASSERT_EQ(keep[at], passes(outcomes, static_cast<int>(left[at] - right[at])));
    }
  }
}

TEST_P(CompareTest, CompactKeepsTheOrder) {
  for (const size_t count :
       {size_t{0}, size_t{1}, size_t{63}, size_t{64}, size_t{777}, kBatchSize}) {
    std::vector<Word> values(kBatchSize);
    std::vector<Word> wanted;
    bool keep[kBatchSize];
    for (size_t at = 0; at < kBatchSize; at++) {
      values[at] = random_();
      keep[at] = random_() % 3 != 0;
      if (keep[at] && at < count) wanted.push_back(values[at]);
    }
    values.resize(compact(values.data(), count, keep, GetParam()));
    EXPECT_EQ(values, wanted);
  }
}

INSTANTIATE_TEST_SUITE_P(Each, CompareTest,
                         ::testing::Values(Instructions::kPortable, Instructions::kAvx2,
                                           Instructions::kAvx512));

}  // namespace
}  // namespace mmrel::test
