// Work on the strings of a column, several bytes at a time. These functions read up to
// Scratch::kPadding bytes from a string's start, even if it is shorter.
#pragma once

#include <bit>

#include "mmrel/kernel/codes.h"

namespace mmrel {

inline constexpr Word kEachByte = UINT64_MAX / 0xff;

// The first eight bytes, with zeros beyond the string's end.
inline Word first_word_of(Bytes text) {
  const size_t half_bits = 4 * std::min(text.size(), sizeof(Word));
  return load_unaligned<Word>(text.data()) & ~(UINT64_MAX << half_bits << half_bits);
}

inline bool same_text(Bytes a, Bytes b) {
  const bool starts_alike = (a.size() == b.size()) & (first_word_of(a) == first_word_of(b));
  if ((a.size() <= sizeof(Word)) | !starts_alike) return starts_alike;
  const size_t last = a.size() - sizeof(Word);
  if (last > sizeof(Word)) return std::memcmp(a.data(), b.data(), a.size()) == 0;
  return load_unaligned<Word>(a.data() + last) == load_unaligned<Word>(b.data() + last);
}

// The number of bytes at the start that are the same in both.
inline size_t common_prefix_of(Bytes a, Bytes b) {
  const size_t size = std::min(a.size(), b.size());
  for (size_t next = 0; next < size; next += sizeof(Word)) {
    const size_t at = size > sizeof(Word) ? std::min(next, size - sizeof(Word)) : 0;
    const Word difference = load_unaligned<Word>(&a[at]) ^ load_unaligned<Word>(&b[at]);
    if (difference != 0) return std::min(at + std::countr_zero(difference) / 8, size);
  }
  return size;
}

// Trailing spaces do not count in a char(n).
inline Bytes trim_padding(Bytes text) {
  constexpr Word kSpaces = kEachByte * ' ';
  size_t size = text.size();
  for (; size > sizeof(Word); size -= sizeof(Word)) {
    const Word others = load_unaligned<Word>(text.data() + size - sizeof(Word)) ^ kSpaces;
    if (others != 0) return text.first(size - std::countl_zero(others) / 8);
  }
  const size_t half_bits = 4 * size;
  const Word others =
      (load_unaligned<Word>(text.data()) ^ kSpaces) & ~(UINT64_MAX << half_bits << half_bits);
  return text.first((std::bit_width(others) + 7) / 8);
}

// A zero byte does not count as ASCII.
inline bool is_ascii(Bytes text) {
  const auto top_bits_of = [](Word word) { return word | (word - kEachByte); };
  const Word padding = text.size() < sizeof(Word) ? kEachByte << 8 * text.size() : 0;
  Word bits = top_bits_of(first_word_of(text) | padding);
  for (size_t at = sizeof(Word); at < text.size(); at += sizeof(Word)) {
    bits |=
        top_bits_of(load_unaligned<Word>(text.data() + std::min(at, text.size() - sizeof(Word))));
  }
  return (bits & kEachByte * 0x80) == 0;
}

enum class LetterCase : char { kLower = 'a', kUpper = 'A' };

// Copies an ASCII string with its letters in one case. Writes at least eight bytes.
inline void copy_in_case(Bytes text, LetterCase wanted, std::byte* into) {
  const Word first = wanted == LetterCase::kLower ? Word{'A'} : Word{'a'};
  for (size_t next = 0; next < text.size(); next += sizeof(Word)) {
    const size_t at = text.size() > sizeof(Word) ? std::min(next, text.size() - sizeof(Word)) : 0;
    const Word word = load_unaligned<Word>(&text[at]) & kEachByte * 0x7f;
    const Word letters =
        (word + kEachByte * (0x80 - first)) & ~(word + kEachByte * (0x80 - 26 - first));
    store_unaligned(into + at, word ^ (letters & kEachByte * 0x80) >> 2);
  }
}

// The next three are for UTF-8.

constexpr bool starts_character(std::byte byte) { return (static_cast<int>(byte) & 0xc0) != 0x80; }

inline size_t count_characters(Bytes text) {
  return is_ascii(text) ? text.size() : std::ranges::count_if(text, starts_character);
}

// The bytes of the first `count` characters, or of all if there are fewer.
inline size_t size_of_characters(Bytes text, size_t count) {
  size_t size = std::min(count, text.size());
  if (is_ascii(text.first(size))) return size;
  for (size = 0; size < text.size() && (!starts_character(text[size]) || count-- > 0);) size++;
  return size;
}

inline constexpr size_t kNotFound = SIZE_MAX;

// The first place from `from` on where the text has `wanted`, which must not be empty.
size_t find_text(Bytes text, Bytes wanted, size_t from = 0);

}  // namespace mmrel
