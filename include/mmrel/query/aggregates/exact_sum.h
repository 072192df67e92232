// The exact sum of integers or numerics: 128 bits, and a numeric for whatever does not fit in
// those.
#pragma once

#include "mmrel/query/datums.h"

namespace mmrel {

// Where the numerics of sums are worked out, and where they are kept.
struct SumMemory {
  MemoryContext for_sums();
  void reset() const {
    if (sums != nullptr) MemoryContextReset(sums);
  }

  MemoryContext row;
  MemoryContext parent;
  MemoryContext sums = nullptr;
};

// All zero is the empty sum. It shows as many digits after the point as any of its terms does.
class ExactSum {
 public:
  int64_t count() const { return count_; }

  void add_integer(int64_t integer) {
    units_ += integer;
    count_++;
  }
  // The term counts units of 10^-scale, and shows `shown` digits.
  void add(int64_t units, int scale, int shown, SumMemory& memory) {
    if (scale != scale_ || shown > shown_) [[unlikely]] {
      *this = with(*this, {units, scale}, shown, memory);
      return;
    }
    add_integer(units);
    coarser_ += shown < shown_ ? 1 : 0;
  }
  void add_wide(WideDecimal term, int shown, SumMemory& memory) {
    __int128 sum = 0;
    if (term.scale == scale_ && shown == shown_ &&
        !__builtin_add_overflow(units_, term.units, &sum) && has_headroom(sum)) [[likely]] {
      units_ = sum;
      count_++;
    } else {
      *this = with(*this, term, shown, memory);
    }
  }
  // In the current memory context, which must be memory.row.
  void add_numeric(Datum numeric, SumMemory& memory) {
    add_large(numeric, memory);
    count_++;
  }

  // Takes back a term. False if the sum cannot tell what it would be without that.
  bool remove(WideDecimal term);

  // Nothing if the sum has a large part.
  std::optional<WideDecimal> as_decimal() const;
  // These allocate.
  Datum as_numeric() const;
  void append_partial(StringInfo bytes) const;
  // Takes a partial result from the start of the bytes, in the memory context memory.row.
  void merge_partial(Bytes& bytes, SumMemory& memory);

 private:
  // So that adding integers of 64 bits needs no check.
  static bool has_headroom(__int128 units) { return static_cast<uint64_t>((units >> 125) + 1) < 2; }
  // Takes and returns a copy, so that a loop's own sum can stay in registers.
  static ExactSum with(ExactSum sum, WideDecimal term, int shown, SumMemory& memory);
  bool try_adding(WideDecimal term);
  void add_large(Datum numeric, SumMemory& memory);

  WideInteger units_;
  int64_t count_;
  uint8_t scale_;
  uint8_t shown_;
  // The number of terms that show fewer digits.
  int64_t coarser_;
  Datum large_;
};

// Allocates in the current memory context.
Datum allocate_numeric(WideDecimal number);

}  // namespace mmrel
