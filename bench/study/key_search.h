// Ways to count the keys below a given one, in a sorted array whose unused end holds kNoKey: the
// two that ship, and two that lost to them.
#pragma once

#include "entry.h"
#include "mmrel/index/node_search.h"

namespace study {

// Kersten's unrolled search, without gaps and without branches.
struct UnrolledSearch {
  static bool available() { return true; }

  template <size_t kSize>
  static size_t count_below(const Key (&keys)[kSize], Key key) {
    size_t below = 0;
#pragma GCC unroll 8
    for (size_t step = kSize / 2; step > 0; step /= 2) {
      below += step & -static_cast<size_t>(keys[below + step - 1] < key);
    }
    return below + (keys[below] < key ? 1 : 0);
  }
};

#if defined(__x86_64__)

struct Avx2Search {
  static bool available() { return __builtin_cpu_supports("avx2"); }

  // AVX2 compares only signed numbers, so both sides have their top bits flipped.
  template <size_t kSize>
  [[gnu::target("avx2")]] static size_t count_below(const Key (&keys)[kSize], Key key) {
    const __m256i top = _mm256_set1_epi64x(INT64_MIN);
    const __m256i sought = _mm256_set1_epi64x(static_cast<int64_t>(key)) ^ top;
    __m256i counts = _mm256_setzero_si256();
#pragma GCC unroll 16
    for (size_t at = 0; at < kSize; at += 4) {
      const __m256i four = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(keys + at));
      counts -= _mm256_cmpgt_epi64(sought, four ^ top);
    }
    const __m128i halves = _mm256_castsi256_si128(counts) + _mm256_extracti128_si256(counts, 1);
    return halves[0] + halves[1];
  }
};

#endif

// Calls with a value and the name of each search that takes this size and runs on this CPU.
template <size_t kSize, typename Call>
void for_each_search(Call call) {
  call(UnrolledSearch(), "unrolled binary");
  call(mmrel::PortableSearch(), "eight-way");
#if defined(__x86_64__)
  if constexpr (kSize <= 64) {
    if (Avx2Search::available()) call(Avx2Search(), "AVX2");
    if (mmrel::Avx512Search::available()) call(mmrel::Avx512Search(), "AVX-512");
  }
#endif
}

}  // namespace study
