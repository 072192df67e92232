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
  // Each step takes two words, which one wide multiplication mixes.
  const auto mix = [&](Word code, size_t first, size_t second) {
    const auto product =
        static_cast<unsigned __int128>(load_unaligned<Word>(data + first) ^ 0xd6e8feb86659fd93) *
        (load_unaligned<Word>(data + second) ^ 0xa3b195354a39b70d);
    return extend_code(code, static_cast<Word>(product) ^ static_cast<Word>(product >> 64));
  };
  Word code = size;
  if (size >= 8) {
    for (size_t at = 0; at + 16 < size; at += 16) code = mix(code, at, at + 8);
    return mix(code, size >= 16 ? size - 16 : 0, size - 8);
  }
  for (const std::byte byte : bytes) code = code << 8 | static_cast<Word>(byte);
  return code_of_word(code);
}

}  // namespace mmrel
