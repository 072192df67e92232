// The tables that the workloads use. Each is loaded on both sides when it is first asked for.
#pragma once

#include <cstdint>
#include <string>

#include "contest.h"

namespace mmrel::bench {

// SQL for a number from 1 to `bound` that looks random but depends only on column n and the salt.
std::string draw(int salt, int64_t bound);
// A FROM clause that counts in column n.
std::string series(int64_t rows);

// A size at scale 1, at the chosen scale.
int64_t scaled(const Contest& contest, int64_t size);
// The same for the length of a run, which a larger scale need not increase. At least 1.
int64_t run_length(const Contest& contest, int64_t at_full_scale);

inline constexpr int64_t kParents = 1'000'000;
inline constexpr int64_t kChildren = 3'000'000;
inline constexpr int64_t kDrawnKeys = 500'000;

// parent(id, grp, name), child(id, parent_id, qty, price), and the one heap table that both sides
// read their random keys from: drawn(n, parent_id, child_id).
void load_parent_and_child(Contest& contest);

// profile(id, score), which has parent's keys in random order, and no foreign key.
void load_profile(Contest& contest);
// bare_parent and bare_child, which are copies without indexes.
void load_unindexed(Contest& contest);

enum class Filling : uint8_t { kByBuild, kByInserts };

// A table (key, grp) with as many rows as parent, and a unique index NAME_key.
struct KeyedTable {
  std::string name;
  std::string type;
  std::string key;               // SQL, of a number k
  std::string method = "btree";  // of mmrel's index; heap's is always a btree
  Filling filling = Filling::kByBuild;
};

// Also the heap table NAME_drawn(n, key), with as many random keys.
void load_keyed(Contest& contest, const KeyedTable& table);

}  // namespace mmrel::bench
