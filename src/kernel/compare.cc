#include "mmrel/kernel/compare.h"

#include <algorithm>
#include <bit>
#include <cassert>

#include "mmrel/index/node_search.h"
#include "mmrel/memory/bytes.h"

namespace mmrel {
namespace {

// A loop of fixed length needs no scalar remainder, so the compiler vectorizes it even at -O2.
constexpr size_t kRowsPerStep = 64;
static_assert(kBatchSize % kRowsPerStep == 0);

// The compiler vectorizes bytes, but not bools.
uint8_t* flag_bytes(bool* flags) { return reinterpret_cast<uint8_t*>(flags); }

template <Number kNumber>
[[gnu::always_inline]] inline int64_t rank(Word value) {
  constexpr int64_t kInfinity = int64_t{0x7ff} << 52;
  if constexpr (kNumber == Number::kInteger) return static_cast<int64_t>(value);
  if constexpr (kNumber == Number::kFloat4) {
    value = std::bit_cast<Word>(double{std::bit_cast<float>(static_cast<uint32_t>(value))});
  }
  const auto magnitude = static_cast<int64_t>(value << 1 >> 1);
  const int64_t sign = static_cast<int64_t>(value) >> 63;
  return magnitude > kInfinity ? kInfinity + 1 : (magnitude ^ sign) - sign;
}

// Any comparison with a constant is a test for a range, or for its outside.
struct Interval {
  Interval(OutcomeSet outcomes, int64_t constant) : outside(passes(outcomes, 0) ? 0 : 1) {
    const bool less = passes(outcomes, -1) == passes(outcomes, 0);
    const bool greater = passes(outcomes, 1) == passes(outcomes, 0);
    low = static_cast<uint64_t>(less ? INT64_MIN : constant);
    span = static_cast<uint64_t>(greater ? INT64_MAX : constant) - low;
  }

  uint64_t low;
  uint64_t span;
  uint8_t outside;
};

template <Number kNumber>
[[gnu::always_inline]] inline void test_interval(const Word* __restrict values, size_t count,
                                                 Interval interval, uint8_t* __restrict keep) {
  for (size_t first = 0; first < count; first += kRowsPerStep) {
    for (size_t step = 0; step < kRowsPerStep; step++) {
      const uint64_t above =
          static_cast<uint64_t>(rank<kNumber>(values[first + step])) - interval.low;
      keep[first + step] &= static_cast<uint8_t>(above <= interval.span) ^ interval.outside;
    }
  }
}

[[gnu::always_inline]] inline void test_order(const Word* __restrict left,
                                              const Word* __restrict right, size_t count,
                                              OutcomeSet outcomes, uint8_t* __restrict keep) {
  const uint8_t less = passes(outcomes, -1) ? 1 : 0;
  const uint8_t equal = passes(outcomes, 0) ? 1 : 0;
  const uint8_t greater = passes(outcomes, 1) ? 1 : 0;
  for (size_t first = 0; first < count; first += kRowsPerStep) {
    for (size_t step = 0; step < kRowsPerStep; step++) {
      const auto a = static_cast<int64_t>(left[first + step]);
      const auto b = static_cast<int64_t>(right[first + step]);
      keep[first + step] &= (static_cast<uint8_t>(a < b) & less) |
                            (static_cast<uint8_t>(a == b) & equal) |
                            (static_cast<uint8_t>(a > b) & greater);
    }
  }
}

#if defined(__x86_64__)
template <typename Loop>
[[gnu::flatten]] MMREL_AVX512 void with_avx512(Loop loop) {
  loop();
}

template <typename Loop>
[[gnu::flatten, gnu::target("avx2")]] void with_avx2(Loop loop) {
  loop();
}

MMREL_AVX512 size_t compact_with_avx512(Word* values, size_t count, const bool* keep) {
  size_t kept = 0;
  for (size_t first = 0; first < count; first += kRowsPerStep) {
    const __m512i flags = _mm512_loadu_si512(keep + first);
    uint64_t mask = _mm512_test_epi8_mask(flags, flags);
    if (count - first < kRowsPerStep) mask &= (uint64_t{1} << (count - first)) - 1;
    for (size_t at = first; at < first + kRowsPerStep; at += 8, mask >>= 8) {
      const auto part = static_cast<__mmask8>(mask);
      _mm512_storeu_si512(values + kept,
                          _mm512_maskz_compress_epi64(part, _mm512_loadu_si512(values + at)));
      kept += static_cast<size_t>(__builtin_popcount(part));
    }
  }
  return kept;
}
#endif

template <typename Loop>
void compile_for([[maybe_unused]] Instructions instructions, Loop loop) {
#if defined(__x86_64__)
  if (instructions == Instructions::kAvx512) return with_avx512(loop);
  if (instructions == Instructions::kAvx2) return with_avx2(loop);
#endif
  loop();
}

}  // namespace

int64_t rank_of(Word value, Number number) {
  if (number == Number::kInteger) return rank<Number::kInteger>(value);
  return number == Number::kFloat4 ? rank<Number::kFloat4>(value) : rank<Number::kFloat8>(value);
}

Instructions best_instructions() {
#if defined(__x86_64__)
  if (Avx512Search::available()) return Instructions::kAvx512;
  if (__builtin_cpu_supports("avx2")) return Instructions::kAvx2;
#endif
  return Instructions::kPortable;
}

void keep_by_constant(const Word* values, size_t count, Number number, OutcomeSet outcomes,
                      int64_t rank, bool* keep, Instructions instructions) {
  assert(count <= kBatchSize);
  const Interval interval(outcomes, rank);
  uint8_t* flags = flag_bytes(keep);
  compile_for(instructions, [=] {
    switch (number) {
      case Number::kInteger:
        return test_interval<Number::kInteger>(values, count, interval, flags);
      case Number::kFloat4:
        return test_interval<Number::kFloat4>(values, count, interval, flags);
      case Number::kFloat8:
        return test_interval<Number::kFloat8>(values, count, interval, flags);
    }
  });
}

void keep_by_column(const Word* left, const Word* right, size_t count, OutcomeSet outcomes,
                    bool* keep, Instructions instructions) {
  assert(count <= kBatchSize);
  uint8_t* flags = flag_bytes(keep);
  compile_for(instructions, [=] { test_order(left, right, count, outcomes, flags); });
}

void keep_by_flag(const bool* flags, size_t count, bool wanted, bool* keep) {
  assert(count <= kBatchSize);
  const uint64_t flip = wanted ? 0 : UINT64_MAX / 0xff;
  const auto* from = reinterpret_cast<const std::byte*>(flags);
  auto* to = reinterpret_cast<std::byte*>(keep);
  for (size_t at = 0; at < count; at += sizeof flip) {
    store_unaligned(
        to + at, load_unaligned<uint64_t>(to + at) & (load_unaligned<uint64_t>(from + at) ^ flip));
  }
}

size_t compact(Word* values, size_t count, const bool* keep,
               [[maybe_unused]] Instructions instructions) {
  assert(count <= kBatchSize);
#if defined(__x86_64__)
  if (instructions == Instructions::kAvx512) return compact_with_avx512(values, count, keep);
#endif
  size_t kept = 0;
  for (size_t at = 0; at < count; at++) {
    values[kept] = values[at];
    kept += keep[at] ? 1 : 0;
  }
  return kept;
}

}  // namespace mmrel
