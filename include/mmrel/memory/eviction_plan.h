// Decides how much each table moves out of memory and into it, in one round of the evictor.
// docs/eviction.md has the rules.
#pragma once

#include <array>
#include <span>

#include "mmrel/memory/account.h"

namespace mmrel {

// Blocks are grouped by heat. Only those that nobody has used lately are in band 0.
inline constexpr size_t kHeatPerBand = Residence::kHeatPerDoubling / 2;
constexpr size_t band_of(size_t heat) { return (heat + kHeatPerBand - 1) / kHeatPerBand; }
inline constexpr size_t kBands = band_of(Residence::kMaxHeat) + 1;
using BytesByBand = std::array<size_t, kBands>;

// The server's limit, or a quota.
struct LimitState {
  size_t limit;
  size_t used;
  size_t awaited = 0;  // by allocations that wait for the evictor

  bool is_exceeded() const { return used + awaited > high_water(limit); }
};

// What a table is entitled to. The order of the values matters: it rises.
enum class Claim : uint8_t {
  kNone,
  kWanted,  // somebody has asked for all of it
  kPinned,
};

struct TablePlan {
  // Indexed by QuotaScope, and null where there is no limit.
  std::array<LimitState*, 3> limits{};
  Claim claim = Claim::kNone;
  // The bytes that the table has gained since room was last made.
  size_t growth = 0;
  // Its bookkeeping in memory, which cannot leave.
  size_t fixed = 0;
  BytesByBand in_memory{};
  BytesByBand in_swap{};

  // The result. These bytes are taken off the two above.
  BytesByBand to_evict{};
  BytesByBand to_fetch{};
};

// Plans to move at most about `budget` bytes each way. The limits' use is then as it will be.
void plan_eviction(std::span<TablePlan> tables, size_t budget);

}  // namespace mmrel
