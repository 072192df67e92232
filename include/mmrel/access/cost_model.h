// The cost model of mmrel's plan nodes: the time that their memory operations take.
//
// A batch overlaps its cache misses, so a random access costs little more than the bandwidth that
// it uses. That cost depends on which cache holds the structure. docs/queries.md compares the
// model's choices with measurements.
#pragma once

#include <algorithm>

#include "mmrel/kernel/batch.h"

namespace mmrel {

using Nanoseconds = double;

namespace work {

// The time that a stock node takes for each cpu_operator_cost of its estimate.
inline constexpr Nanoseconds kOperator = 16;

// Setting up a node and its batches.
inline constexpr Nanoseconds kStart = 2500;

// For each row.
inline constexpr Nanoseconds kListing = 2;
inline constexpr Nanoseconds kColumn = 1;
// Added to the expression's own estimated cost. That estimate is often far too low, as for LIKE, so
// this includes a margin.
inline constexpr Nanoseconds kStockEvaluation = 36;
inline constexpr Nanoseconds kForming = 12;
inline constexpr Nanoseconds kPacking = 20;
inline constexpr Nanoseconds kSpilling = 90;  // written, read again, and accessed out of order

inline constexpr double kBytesPerRow = 48;
inline constexpr double kBytesPerEntry = 22;

// One of many random accesses to a structure of this size.
inline Nanoseconds access(double bytes) {
  constexpr double kCachedBytes = 6e6;
  return 1 + 10 * bytes / (bytes + kCachedBytes);
}

// An access whose address comes from the previous access, so that the two cannot overlap.
inline Nanoseconds chase(double bytes) { return 5 * access(bytes); }

// The share of a node's work on these rows that comes before its first result.
inline double first_batch(double rows) { return std::min(1.0, kBatchSize / std::max(rows, 1.0)); }

}  // namespace work
}  // namespace mmrel
