// Small helpers for raw bytes.
#pragma once

#include <bit>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

namespace mmrel {

static_assert(std::endian::native == std::endian::little && sizeof(void*) == 8,
              "mmrel needs a 64-bit little-endian machine");

using Bytes = std::span<const std::byte>;

// Trailing spaces do not count in a char(n).
inline Bytes without_padding(Bytes bytes) {
  while (!bytes.empty() && bytes.back() == std::byte{' '}) bytes = bytes.first(bytes.size() - 1);
  return bytes;
}

// Addresses in user space fit in this many bits, which leaves room for a tag beside a pointer.
inline constexpr int kAddressBits = 48;
inline constexpr uint64_t kAddressMask = (uint64_t{1} << kAddressBits) - 1;

template <typename T>
T* pointer_from_bits(uint64_t bits) {
  return std::bit_cast<T*>(bits & kAddressMask);
}

constexpr size_t align_up(size_t size, size_t alignment) {
  assert(std::has_single_bit(alignment));
  return (size + alignment - 1) & ~(alignment - 1);
}

template <typename T>
T load_unaligned(const std::byte* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <typename T>
void store_unaligned(std::byte* to, const T& value) {
  std::memcpy(to, &value, sizeof value);
}

// memcpy without the call, for the widths that most fields have.
inline void copy_field(std::byte* to, const std::byte* from, size_t size) {
  if (size == 4) {
    std::memcpy(to, from, 4);
  } else if (size == 8) {
    std::memcpy(to, from, 8);
  } else {
    std::memcpy(to, from, size);
  }
}

// memcpy without the call, for small slots.
inline void copy_words(std::byte* to, const std::byte* from, size_t size) {
  assert(size >= 16 && size % 8 == 0);
  if (size > 64) {
    std::memcpy(to, from, size);
    return;
  }
  for (size_t offset = 0; offset + 16 < size; offset += 16)
    std::memcpy(to + offset, from + offset, 16);
  std::memcpy(to + size - 16, from + size - 16, 16);
}

inline bool same_field(const std::byte* a, const std::byte* b, size_t size) {
  if (size == 4) return std::memcmp(a, b, 4) == 0;
  if (size == 8) return std::memcmp(a, b, 8) == 0;
  return std::memcmp(a, b, size) == 0;
}

// Inline population count. std::popcount compiles to a call, since not every x86 CPU has POPCNT.
constexpr size_t count_bits(uint64_t bits) {
  bits -= bits >> 1 & 0x5555555555555555;
  bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
  return ((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

// A set of numbers below kBits. Not thread-safe.
template <size_t kBits>
class Bitmap {
 public:
  bool test(size_t bit) const {
    assert(bit < kBits);
    return ((words_[bit / 64] >> (bit % 64)) & 1) != 0;
  }
  void set(size_t bit) {
    assert(bit < kBits);
    words_[bit / 64] |= uint64_t{1} << (bit % 64);
  }
  void reset(size_t bit) {
    assert(bit < kBits);
    words_[bit / 64] &= ~(uint64_t{1} << (bit % 64));
  }
  void operator|=(const Bitmap& other) {
    for (size_t word = 0; word < kWords; word++) words_[word] |= other.words_[word];
  }

  void operator&=(const Bitmap& other) {
    for (size_t word = 0; word < kWords; word++) words_[word] &= other.words_[word];
  }

  Bitmap without(const Bitmap& other) const {
    Bitmap rest = *this;
    for (size_t word = 0; word < kWords; word++) rest.words_[word] &= ~other.words_[word];
    return rest;
  }

  static Bitmap below(size_t end) {
    assert(end <= kBits);
    Bitmap all;
    for (size_t word = 0; word < end / 64; word++) all.words_[word] = ~uint64_t{0};
    if (end % 64 != 0) all.words_[end / 64] = (uint64_t{1} << end % 64) - 1;
    return all;
  }

  size_t size() const {
    size_t count = 0;
    for (const uint64_t word : words_) count += count_bits(word);
    return count;
  }

  size_t count_below(size_t bit) const {
    assert(bit < kBits);
    size_t count = count_bits(words_[bit / 64] & ((uint64_t{1} << bit % 64) - 1));
    for (size_t word = 0; word < bit / 64; word++) count += count_bits(words_[word]);
    return count;
  }

  // The first member at or after `from`, or kBits.
  size_t next(size_t from) const {
    for (size_t word = from / 64; word < kWords; word++, from = word * 64) {
      const uint64_t rest = words_[word] >> (from % 64);
      if (rest != 0) return from + static_cast<size_t>(std::countr_zero(rest));
    }
    return kBits;
  }

 private:
  static constexpr size_t kWords = (kBits + 63) / 64;
  uint64_t words_[kWords] = {};
};

}  // namespace mmrel
