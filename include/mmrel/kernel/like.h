// A pattern of LIKE, prepared for matching many strings of UTF-8. Belongs to one process.
#pragma once

#include "mmrel/kernel/text.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class LikePattern {
 public:
  LikePattern(Bytes pattern, LocalMemory memory);

  // False if the pattern ends with an escape character.
  bool is_valid() const { return is_valid_; }
  // The text must allow what kernel/text.h asks for.
  bool matches(Bytes text) const;

 private:
  // What lies between two % signs, or before the first, or after the last.
  struct Piece {
    size_t begin = 0;
    size_t size = 0;
    size_t characters = 0;
    bool has_wildcard = false;
  };

  // Stands for _ in bytes_. No text has a zero byte.
  static constexpr std::byte kWildcard{0};

  // These return where the match ends, or kNotFound.
  size_t match_at(const Piece& piece, Bytes text, size_t at) const;
  size_t match_from(const Piece& piece, Bytes text, size_t from) const;

  Vector<std::byte> bytes_;
  Vector<Piece> pieces_;
  bool is_valid_ = true;
};

}  // namespace mmrel
