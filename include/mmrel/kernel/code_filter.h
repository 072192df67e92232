// A Bloom filter of hash codes, in which each code's bits share one word. Belongs to one process.
#pragma once

#include <bit>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class CodeFilter {
 public:
  explicit CodeFilter(LocalMemory memory) : words_(memory) {}

  // Empties the filter, and gives it 16 to 32 bits for each code. Then about one in a hundred other
  // codes passes.
  void reset(size_t codes) {
    shift_ = 64 - static_cast<int>(std::bit_width(codes / 4 | 7));
    words_.assign(size_t{1} << (64 - shift_), 0);
  }

  void add(Word code) { words_[code >> shift_] |= bits_of(code); }

  // The rows whose codes may have been added.
  Selection select(Selection rows, const Word* codes, BatchRow* into) const {
    const Word* words = words_.data();
    const int shift = shift_;
    return rows.where(
        into, [=](size_t row) { return (bits_of(codes[row]) & ~words[codes[row] >> shift]) == 0; });
  }

 private:
  static Word bits_of(Word code) {
    return Word{1} << code % 64 | Word{1} << (code >> 6) % 64 | Word{1} << (code >> 12) % 64;
  }

  Vector<Word> words_;
  int shift_ = 63;
};

}  // namespace mmrel
