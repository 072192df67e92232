// Hash codes for joining and grouping. Tables use a code's high bits, and spill files its low ones.
#pragma once

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/bytes.h"

namespace mmrel {

// A bijection, so equal codes of single words mean equal words.
constexpr Word code_of_word(Word word) {
  constexpr Word kGoldenRatio = 0x9e3779b97f4a7c15;
  word *= kGoldenRatio;
  return word ^ word >> 32;
}

// Mixes another word into a code. Start with a code of 0.
constexpr Word extend_code(Word code, Word word) {
  return code_of_word(std::rotl(code, 23) + word);
}

inline Word hash_of_bytes(Bytes bytes) {
  const std::byte* data = bytes.data();
  const size_t size = bytes.size();
  Word code = code_of_word(size);
  if (size >= 8) {
    for (size_t at = 0; at + 8 < size; at += 8) {
      code = extend_code(code, load_unaligned<Word>(data + at));
    }
    return extend_code(code, load_unaligned<Word>(data + size - 8));
  }
  Word word = 0;
  if (size >= 4) {
    word = Word{load_unaligned<uint32_t>(data)} << 32 | load_unaligned<uint32_t>(data + size - 4);
  } else if (size > 0) {
    word = static_cast<Word>(data[0]) << 16 | static_cast<Word>(data[size / 2]) << 8 |
           static_cast<Word>(data[size - 1]);
  }
  return extend_code(code, word);
}

}  // namespace mmrel
