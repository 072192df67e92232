#include "mmrel/memory/eviction_plan.h"

#include <algorithm>
#include <numeric>

namespace mmrel {
namespace {

// A block displaces another only if it has had a few uses, and about three times as many as the
// other. Otherwise evenly spread reads would keep exchanging blocks for nothing.
constexpr size_t kFirstHotBand = 2;
constexpr size_t kBandsAhead = 3;

size_t sum_of(const BytesByBand& bytes) { return std::reduce(bytes.begin(), bytes.end()); }

size_t size_of(const TablePlan& table) { return sum_of(table.in_memory) + sum_of(table.in_swap); }

// kBands if the table has nothing in memory.
size_t coldest_band(const TablePlan& table) {
  const auto* found = std::ranges::find_if(table.in_memory, [](size_t bytes) { return bytes > 0; });
  return static_cast<size_t>(found - table.in_memory.begin());
}

size_t room_below(size_t mark, const LimitState& limit) {
  return mark - std::min(mark, limit.used + limit.awaited);
}

class Planner {
 public:
  Planner(std::span<TablePlan> tables, size_t budget)
      : tables_(tables), evictions_left_(budget), fetches_left_(budget) {}

  void run() {
    for (TablePlan& table : tables_) {
      for (LimitState* limit : table.limits) {
        if (limit != nullptr && limit->is_exceeded()) make_room(*limit);
      }
    }
    for (const Claim claim : {Claim::kPinned, Claim::kWanted, Claim::kNone}) {
      for (size_t band = kBands; band-- > 0;) {
        for (TablePlan& table : tables_) {
          if (table.claim == claim && table.in_swap[band] > 0) fetch(table, band);
        }
      }
    }
  }

 private:
  // Unused blocks leave first. Then each table pays for its own growth, so that it displaces no
  // other's rows. Room for undo and the like comes from the tables that have outgrown memory, and
  // only then from the coldest of the rest.
  void make_room(LimitState& limit) {
    const size_t goal = low_water(limit.limit);
    const auto excess = [&] { return std::max(limit.used + limit.awaited, goal) - goal; };
    const auto evict_while = [&](auto may_leave) {
      while (TablePlan* victim = excess() > 0 ? find_victim(limit, may_leave) : nullptr) {
        const size_t most =
            coldest_band(*victim) > 0 && victim->growth > 0 ? victim->growth : SIZE_MAX;
        victim->growth -= std::min(victim->growth, evict(*victim, std::min(excess(), most)));
      }
    };
    evict_while([](const TablePlan& /*table*/, size_t band) { return band == 0; });
    evict_while([](const TablePlan& table, size_t /*band*/) { return table.growth > 0; });
    evict_while([&](const TablePlan& table, size_t /*band*/) {
      return size_of(table) + sum_of(table.to_evict) > goal;
    });
    evict_while([](const TablePlan& /*table*/, size_t /*band*/) { return true; });
  }

  void fetch(TablePlan& table, size_t band) {
    const bool displaces = table.claim != Claim::kNone || band >= kFirstHotBand;
    const size_t resident = table.fixed + sum_of(table.in_memory) + sum_of(table.to_fetch);
    const auto may_displace = [&](const TablePlan& other, size_t other_band) {
      if (table.claim == Claim::kPinned) return true;
      if (table.claim == Claim::kWanted) return other_band == 0 && other.claim == Claim::kNone;
      return other_band == 0 || (other_band + kBandsAhead <= band &&
                                 (&other == &table || sum_of(other.in_memory) > 2 * resident));
    };

    size_t bytes = std::min(table.in_swap[band], fetches_left_);
    for (const LimitState* limit : table.limits) {
      if (limit == nullptr) continue;
      const size_t mark = table.claim != Claim::kNone ? high_water(limit->limit)
                          : displaces                 ? low_water(limit->limit)
                                                      : preload_mark(limit->limit);
      size_t room = room_below(mark, *limit);
      // What has to come back must also find room for a new slab.
      const size_t wanted =
          bytes + (table.claim != Claim::kNone && bytes > 0 ? kMostFramesPerSlab * kFrameSize : 0);
      while (TablePlan* victim =
                 displaces && room < wanted ? find_victim(*limit, may_displace) : nullptr)
        room += evict(*victim, wanted - room);
      bytes = std::min(bytes, room);
    }
    table.in_swap[band] -= bytes;
    table.to_fetch[band] += bytes;
    fetches_left_ -= bytes;
    for (LimitState* limit : table.limits) {
      if (limit != nullptr) limit->used += bytes;
    }
  }

  // Of the tables under the limit for whose coldest band may_leave(table, band) holds, the one
  // where that is coldest, and then the largest.
  template <typename MayLeave>
  TablePlan* find_victim(const LimitState& limit, MayLeave may_leave) const {
    TablePlan* victim = nullptr;
    size_t coldest = kBands;
    for (TablePlan& table : tables_) {
      if (table.claim == Claim::kPinned || std::ranges::count(table.limits, &limit) == 0) continue;
      const size_t band = coldest_band(table);
      if (band == kBands || band > coldest || !may_leave(table, band)) continue;
      if (band < coldest || size_of(table) > size_of(*victim)) victim = &table;
      coldest = band;
    }
    return evictions_left_ > 0 ? victim : nullptr;
  }

  // Takes up to `most` bytes from the table's coldest band, and returns their number.
  size_t evict(TablePlan& table, size_t most) {
    const size_t band = coldest_band(table);
    const size_t bytes = std::min({most, table.in_memory[band], evictions_left_});
    table.in_memory[band] -= bytes;
    table.to_evict[band] += bytes;
    evictions_left_ -= bytes;
    for (LimitState* limit : table.limits) {
      if (limit != nullptr) limit->used -= std::min(limit->used, bytes);
    }
    return bytes;
  }

  std::span<TablePlan> tables_;
  size_t evictions_left_;
  size_t fetches_left_;
};

}  // namespace

void plan_eviction(std::span<TablePlan> tables, size_t budget) { Planner(tables, budget).run(); }

}  // namespace mmrel
