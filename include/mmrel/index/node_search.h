// Branch-free searches of sorted prefixes. The unused end of an array must hold UINT64_MAX.
//
// Each kind of search has two functions. count_below gives the number of a node's prefixes that are
// below a key. last_below gives the index of the last prefix of a cache line that is below a key,
// assuming that the first one is.
#pragma once

#include <cstddef>
#include <cstdint>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include "mmrel/memory/latch.h"

namespace mmrel {

inline constexpr size_t kPrefixesPerLine = 8;

// Walks the array as a tree of a fixed size that needs no links (Kersten's virtual tree). The tree
// has eight ways, not two, since the comparisons of a level then run side by side.
struct PortableSearch {
  static bool available() { return true; }

  template <size_t kSize>
  static size_t count_below(const uint64_t (&prefixes)[kSize], uint64_t key) {
    static_assert(kSize % kPrefixesPerLine == 0);
    const size_t line = kPrefixesPerLine * count<kSize / kPrefixesPerLine - 1, kPrefixesPerLine>(
                                               prefixes + kPrefixesPerLine - 1, key);
    return line + count<kPrefixesPerLine, 1>(prefixes + line, key);
  }

  static size_t last_below(const uint64_t* line, uint64_t key) {
    return count<kPrefixesPerLine - 1, 1>(line + 1, key);
  }

 private:
  template <size_t kCount, size_t kStride>
  MMREL_OPTIMISTIC_READ static size_t count(const uint64_t* prefixes, uint64_t key) {
    size_t below = 0;
#pragma GCC unroll 32
    for (size_t at = 0; at < kCount; at++) below += prefixes[at * kStride] < key ? 1 : 0;
    return below;
  }
};

#if defined(__x86_64__)

#define MMREL_AVX512 __attribute__((target("avx512f,avx512bw,popcnt")))

// Compares the key with every prefix. Its latency is no lower, but it leaves few instructions
// waiting for the node to arrive from memory, so the CPU can run further ahead meanwhile.
struct Avx512Search {
  // The first CPUs with AVX-512, which lack VBMI2, lower their clock rate to run it.
  static bool available() {
    return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi2");
  }

  template <size_t kSize>
  MMREL_AVX512 static size_t count_below(const uint64_t (&prefixes)[kSize], uint64_t key) {
    return __builtin_popcountl(below<kSize>(prefixes, key));
  }

  MMREL_AVX512 static size_t last_below(const uint64_t* line, uint64_t key) {
    return __builtin_popcountl(below<kPrefixesPerLine>(line, key) >> 1);
  }

 private:
  // A bit for each prefix.
  template <size_t kCount>
  MMREL_AVX512 MMREL_OPTIMISTIC_READ static uint64_t below(const uint64_t* prefixes, uint64_t key) {
    static_assert(kCount <= 64);
    if constexpr (kCount == kPrefixesPerLine) {
      return _mm512_cmpgt_epu64_mask(_mm512_set1_epi64(static_cast<int64_t>(key)),
                                     _mm512_loadu_si512(prefixes));
    } else {
      const uint64_t first = below<kCount / 2>(prefixes, key);
      const uint64_t second = below<kCount / 2>(prefixes + kCount / 2, key);
      if constexpr (kCount == 16) return _mm512_kunpackb(second, first);
      if constexpr (kCount == 32) return _mm512_kunpackw(second, first);
      return _mm512_kunpackd(second, first);
    }
  }
};

#endif

}  // namespace mmrel
