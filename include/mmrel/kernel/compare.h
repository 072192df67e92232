// Comparing whole columns, with the widest vector instructions that the CPU has.
//
// Each keep_by function clears `keep` for the rows that fail. All arrays have kBatchSize elements,
// and those beyond `count` may be read and written.
#pragma once

#include "mmrel/kernel/batch.h"

namespace mmrel {

// The outcomes of a comparison that pass, as a bit mask: 1 for less, 2 for equal, 4 for greater.
enum class OutcomeSet : uint8_t {
  kNone = 0,
  kLess = 1,
  kEqual = 2,
  kLessOrEqual = 3,
  kGreater = 4,
  kUnequal = 5,
  kGreaterOrEqual = 6,
  kAll = 7,
};

constexpr bool passes(OutcomeSet outcomes, int order) {
  return (static_cast<unsigned>(outcomes) >> (1 + (order > 0) - (order < 0)) & 1) != 0;
}

// The same test with its operands swapped.
constexpr OutcomeSet mirrored(OutcomeSet outcomes) {
  const auto bits = static_cast<unsigned>(outcomes);
  return static_cast<OutcomeSet>((bits & 2) | (bits & 1) << 2 | bits >> 2);
}

// How a Word is read. Floats are in SQL's order: the zeros are equal, and NaN is above all else.
enum class Number : uint8_t { kInteger, kFloat4, kFloat8 };

// An integer that orders as the number does. Both kinds of float share one scale.
int64_t rank_of(Word value, Number number);

enum class Instructions : uint8_t { kPortable, kAvx2, kAvx512 };
Instructions best_instructions();

void keep_by_constant(const Word* values, size_t count, Number number, OutcomeSet outcomes,
                      int64_t rank, bool* keep, Instructions instructions = best_instructions());

void keep_by_column(const Word* left, const Word* right, size_t count, OutcomeSet outcomes,
                    bool* keep, Instructions instructions = best_instructions());

// Keeps the rows whose flag is as wanted.
void keep_by_flag(const bool* flags, size_t count, bool wanted, bool* keep);

// Moves the values of the kept rows to the front, and returns their number.
size_t compact(Word* values, size_t count, const bool* keep,
               Instructions instructions = best_instructions());

}  // namespace mmrel
