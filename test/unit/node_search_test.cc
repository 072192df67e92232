#include "mmrel/index/node_search.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "mmrel/index/ttree.h"

namespace mmrel::test {
namespace {

TEST(NodeSearchTest, AgreesWithLowerBoundAtEveryFill) {
  for (const size_t repeats : {1, 3, 64}) {
    uint64_t prefixes[kNodeCapacity];
    std::fill_n(prefixes, kNodeCapacity, UINT64_MAX);
    // The values cross the sign bit, where a signed comparison would go wrong.
    constexpr uint64_t kFirst = (uint64_t{1} << 63) - 20;
    for (size_t count = 0; count <= kNodeCapacity; count++) {
      if (count > 0) prefixes[count - 1] = kFirst + (count - 1) / repeats * 2;
      for (uint64_t key = kFirst - 1; key < kFirst + 2 * kNodeCapacity; key++) {
        const auto expected = std::lower_bound(prefixes, prefixes + count, key) - prefixes;
        ASSERT_EQ(count_below(prefixes, key), static_cast<size_t>(expected));
      }
      ASSERT_EQ(count_below(prefixes, 0), 0U);
      ASSERT_EQ(count_below(prefixes, UINT64_MAX), count);
    }
  }
}

}  // namespace
}  // namespace mmrel::test
