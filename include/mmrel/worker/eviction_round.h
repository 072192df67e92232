// One round of the evictor: it looks at all tables, makes a plan, and moves their blocks.
#pragma once

namespace mmrel {

struct RoundResult {
  bool has_moved = false;
  // A limit was exceeded, and nothing could leave.
  bool is_stuck = false;
};

// What has happened since the last round.
struct RoundCause {
  bool has_misses;
  // Whether it is time for all blocks to lose a band of heat, and for lukewarm ones to fade.
  bool cools;
  bool fades;
};

// Allocates in the current memory context.
RoundResult run_eviction_round(RoundCause cause);

}  // namespace mmrel
