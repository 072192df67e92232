// The cost model of mmrel's plan nodes: the time that their memory operations take.
//
// A batch overlaps its cache misses, so a random access costs little more than the bandwidth that
// it uses. That cost depends on which cache holds the structure. The join study in
// docs/queries.md sets the model's choices beside measurements.
#pragma once

namespace mmrel {

using Nanoseconds = double;

namespace work {

// The time that a stock node takes for each cpu_operator_cost of its estimate.
inline constexpr Nanoseconds kOperator = 16;

// The time that a stock node takes for a cost, given the setting cpu_operator_cost.
inline Nanoseconds time_of(double cost, double operator_cost) {
  return operator_cost > 0 ? cost / operator_cost * kOperator : 0;
}

// Setting up a node and its batches.
inline constexpr Nanoseconds kStart = 4000;
// Starting it again, in a subquery or a join that runs it for each row. The stock nodes' costs are
// high for a row and nothing for a start, so this has a margin.
inline constexpr Nanoseconds kRestart = 800;

// For each row.
inline constexpr Nanoseconds kListing = 2;
inline constexpr Nanoseconds kColumn = 1;
// Added to the expression's own estimated cost. That estimate is often far too low, as for LIKE, so
// this includes a margin.
inline constexpr Nanoseconds kStockEvaluation = 36;
inline constexpr Nanoseconds kForming = 12;
inline constexpr Nanoseconds kPacking = 20;
inline constexpr Nanoseconds kSpilling = 90;  // written, read again, and accessed out of order

// A random access to the swap file, if the system has the page cached.
inline constexpr Nanoseconds kMiss = 3000;

inline constexpr double kBytesPerRow = 48;
inline constexpr double kBytesPerEntry = 22;

// One of many random accesses to a structure of this size.
inline Nanoseconds access(double bytes) {
  constexpr double kCachedBytes = 6e6;
  return 1 + 10 * bytes / (bytes + kCachedBytes);
}

// An access whose address comes from the previous access, so that the two cannot overlap.
inline Nanoseconds chase(double bytes) { return 5 * access(bytes); }

}  // namespace work
}  // namespace mmrel
