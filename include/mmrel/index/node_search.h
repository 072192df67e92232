// Searching the prefixes of one T Tree node.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "mmrel/memory/latch.h"

namespace mmrel {

// The number of prefixes below `key`, in a sorted array whose unused end holds UINT64_MAX.
//
// The array is walked as a perfect binary tree that needs no links (Kersten's virtual tree). Its
// depth is a constant, so the loop unrolls into straight code with no branch to mispredict.
template <size_t kSize>
MMREL_OPTIMISTIC_READ size_t count_below(const uint64_t (&prefixes)[kSize], uint64_t key) {
  static_assert(std::has_single_bit(kSize));
  size_t below = 0;
#pragma GCC unroll 8
  for (size_t step = kSize / 2; step > 0; step /= 2) {
    below += step & -static_cast<size_t>(prefixes[below + step - 1] < key);
  }
  return below + (prefixes[below] < key ? 1 : 0);
}

}  // namespace mmrel
