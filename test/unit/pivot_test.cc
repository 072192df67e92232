#include "mmrel/index/pivot.h"

#include <set>

#include "support.h"

namespace mmrel::test {
namespace {

Bytes bytes_in(const std::string& text) { return std::as_bytes(std::span(text)); }

// Sorted strings that differ from one long string at every position.
std::set<std::string> strings_around(const std::string& stem, const std::string& letters) {
  Random random(1);
  std::set<std::string> strings;
  for (int count = 0; count < 4000; count++) {
    std::string text = stem.substr(0, random.below(stem.size() + 1));
    for (size_t more = random.below(10); more > 0; more--) {
      text += letters[random.below(letters.size())];
    }
    strings.insert(text);
  }
  return strings;
}

class PivotTest : public ::testing::TestWithParam<size_t> {
 protected:
  PivotTest() { pivot_.choose(bytes_in(stem_)); }

  std::string stem_ = std::string(GetParam(), 'm');
  Pivot pivot_;
};

INSTANTIATE_TEST_SUITE_P(Lengths, PivotTest, ::testing::Values(0U, 3U, 17U, 126U, 140U));

TEST_P(PivotTest, CodesNeverFallAsStringsRise) {
  uint64_t last = 0;
  for (const std::string& text : strings_around(stem_, std::string("\0\1lmn\xff", 6))) {
    const Code code = pivot_.code_of(bytes_in(text), ZeroBytes::kPossible);
    ASSERT_GE(code.value, std::exchange(last, code.value));
    ASSERT_EQ(code.precision, Precision::kPartial);
  }
}

// Exact codes must be prefix-free, so that the next column's code can follow them.
TEST_P(PivotTest, NoOtherCodeBeginsWithAnExactOne) {
  std::optional<Code> last;
  size_t exact = 0;
  for (const std::string& text : strings_around(stem_, "\1lmn\xff")) {
    const Code code = pivot_.code_of(bytes_in(text), ZeroBytes::kNone);
    if (last && (last->precision == Precision::kExact || code.precision == Precision::kExact)) {
      const unsigned unused = 64 - std::min(last->bits, code.bits);
      ASSERT_LT(last->value >> unused, code.value >> unused);
      exact++;
    }
    last = code;
  }
  EXPECT_GT(exact, 1000U);
}

TEST(Pivot, ACommonStartCostsNoBitsAndTheFirstChoiceStays) {
  Pivot pivot;
  EXPECT_FALSE(pivot.is_chosen());
  pivot.choose(bytes_in("customer-000500000"));
  pivot.choose(bytes_in("other"));
  EXPECT_TRUE(pivot.is_chosen());
  for (const char* text : {"customer-000000042", "customer-000999999"}) {
    EXPECT_EQ(pivot.code_of(bytes_in(text), ZeroBytes::kNone).precision, Precision::kExact);
  }
}

}  // namespace
}  // namespace mmrel::test
