#include "mmrel/index/node_search.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "mmrel/index/ttree.h"

namespace mmrel::test {
namespace {

template <typename Search>
void check_key(const uint64_t (&prefixes)[kNodeCapacity], uint64_t key) {
  const size_t below = std::ranges::lower_bound(prefixes, key) - prefixes;
  ASSERT_EQ(Search::count_below(prefixes, key), below);
  if (below == 0) return;
  const size_t line = (below - 1) / kPrefixesPerLine * kPrefixesPerLine;
  ASSERT_EQ(line + Search::last_below(prefixes + line, key), below - 1);
}

template <typename Search>
void check_every_fill() {
  if (!Search::available()) GTEST_SKIP() << "this CPU lacks the instructions";
  for (const size_t repeats : {1, 3, 64}) {
    uint64_t prefixes[kNodeCapacity];
    std::fill_n(prefixes, kNodeCapacity, UINT64_MAX);
    // The values cross the sign bit, where a signed comparison would go wrong.
    constexpr uint64_t kFirst = (uint64_t{1} << 63) - 20;
    for (size_t count = 0; count <= kNodeCapacity && !::testing::Test::HasFailure(); count++) {
      if (count > 0) prefixes[count - 1] = kFirst + (count - 1) / repeats * 2;
      for (uint64_t key = kFirst - 1; key < kFirst + 2 * kNodeCapacity; key++) {
        check_key<Search>(prefixes, key);
      }
      check_key<Search>(prefixes, 0);
      check_key<Search>(prefixes, UINT64_MAX);
    }
  }
}

TEST(NodeSearchTest, PortableAgreesWithLowerBound) { check_every_fill<PortableSearch>(); }

#if defined(__x86_64__)
TEST(NodeSearchTest, Avx512AgreesWithLowerBound) { check_every_fill<Avx512Search>(); }
#endif

}  // namespace
}  // namespace mmrel::test
