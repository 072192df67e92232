// The tables that the workloads use. Each is loaded on both sides when it is first asked for.
#pragma once

#include <cstdint>

#include "contest.h"

namespace mmrel::bench {

// A size at scale 1, at the chosen scale.
int64_t scaled(const Contest& contest, int64_t size);

inline constexpr int64_t kParents = 1'000'000;
inline constexpr int64_t kChildren = 3'000'000;
inline constexpr int64_t kDrawnKeys = 500'000;

// parent(id, grp, name), child(id, parent_id, qty, price), and the one heap table that both sides
// read their random keys from: drawn(n, parent_id, child_id, word).
void load_parent_and_child(Contest& contest);

// word(word, grp): as many rows as parent, under a text key.
void load_words(Contest& contest);

}  // namespace mmrel::bench
