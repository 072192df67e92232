// The rows that the study indexes, and the forms of an entry that points at one.
#pragma once

#include <bit>
#include <cstdint>

namespace study {

// Unique, and neither 0 nor kNoKey.
using Key = uint64_t;
inline constexpr Key kNoKey = UINT64_MAX;

struct Row {
  Key key;
  uint64_t payload;
};

// An answer is checked by the sum of its rows' addresses.
inline uint64_t address_of(const Row* row) { return std::bit_cast<uintptr_t>(row); }

inline uint32_t hash_of(Key key) {
  const __uint128_t product = __uint128_t{key} * 0x9E3779B97F4A7C15U;
  return static_cast<uint32_t>(product ^ product >> 64);
}

// The key beside the pointer, as the libraries keep it.
struct InlineEntry {
  static InlineEntry of(const Row* row) { return {row->key, row}; }
  Key key() const { return copy; }

  Key copy;
  const Row* row;
};

// The pointer alone, as in the thesis.
struct PointerEntry {
  static PointerEntry of(const Row* row) { return {row}; }
  Key key() const { return row->key; }

  const Row* row;
};

inline uint64_t comparisons = 0;

// A search reads a key once for each three-way comparison, which is what the thesis counts.
struct CountingEntry {
  static CountingEntry of(const Row* row) { return {row}; }
  Key key() const {
    comparisons++;
    return row->key;
  }

  const Row* row;
};

}  // namespace study
