#include "mmrel/worker/eviction_round.h"

// clang-format off
#include <boost/container/map.hpp>
// clang-format on

#include "mmrel/memory/eviction_plan.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/table/eviction.h"
#include "mmrel/table/registry.h"

namespace mmrel {
namespace {

// A drop of a table or an index may have to wait for a round's moves.
constexpr size_t kBytesPerRound = size_t{64} * 1024 * 1024;

size_t total_bytes_of(const Table& table) {
  return table.account.bytes() + table.account.swapped_bytes();
}

// Adds up a table's blocks by heat, and cools them.
class Census final : public Mover {
 public:
  Census(TablePlan& plan, RoundCause cause) : plan_(plan), cause_(cause) {}

  std::optional<Tier> choose(const Movable& movable) override {
    if (cause_.fades) movable.residence.fade();
    if (cause_.cools) movable.residence.cool_by(kHeatPerBand);
    const size_t band = band_of(movable.residence.heat());
    plan_.in_memory[band] += movable.bytes_in(Tier::kMemory);
    plan_.in_swap[band] += movable.bytes_in(Tier::kSwap);
    return std::nullopt;
  }

 private:
  TablePlan& plan_;
  RoundCause cause_;
};

// What all movers of a table's blocks have in common.
class TableMover : public Mover {
 public:
  explicit TableMover(Table& table) : table_(table) {}

  // Returns the number of blocks that have moved.
  size_t run() {
    arena().evictor().set_moving(&table_.account);
    offer_blocks(table_, *this);
    arena().evictor().set_moving(nullptr);
    return moved_;
  }

 protected:
  ~TableMover() = default;
  virtual std::optional<Tier> target_of(const Movable& movable) = 0;
  Arena& arena() const { return table_.account.arena(); }

 private:
  std::optional<Tier> choose(const Movable& movable) final {
    const std::optional<Tier> target = target_of(movable);
    const bool is_allowed = target != Tier::kSwap || table_.account.may_swap();
    return is_allowed && !table_.is_being_dropped ? target : std::nullopt;
  }
  void note_copied() final { reach(TestPoint::kBlockCopied); }
  void note_moved(Tier to) final {
    moved_++;
    if (to != Tier::kSwap) return;
    table_.eviction.evictions++;
    arena().counts().evictions++;
  }

  Table& table_;
  size_t moved_ = 0;
};

// Moves blocks to one tier, as many bytes of each band as the plan says.
class PlannedMover final : public TableMover {
 public:
  PlannedMover(Table& table, Tier target, BytesByBand& bytes)
      : TableMover(table), target_(target), bytes_(bytes) {}

 private:
  // A block that has been used since the census may have risen a band. It still comes back.
  std::optional<Tier> target_of(const Movable& movable) override {
    const bool evicts = target_ == Tier::kSwap;
    const size_t size = movable.bytes_in(evicts ? Tier::kMemory : Tier::kSwap);
    size_t band = band_of(movable.residence.heat());
    if (!evicts && band > 0 && bytes_[band] == 0) band--;
    if (size == 0 || bytes_[band] == 0) return std::nullopt;
    bytes_[band] -= std::min(bytes_[band], size);
    return target_;
  }

  Tier target_;
  BytesByBand& bytes_;
};

// After the limit has been lowered, moves the frames that are left into the lowest extents, so that
// the others can go back to the system.
class Compactor final : public TableMover {
 public:
  using TableMover::TableMover;

 private:
  std::optional<Tier> target_of(const Movable& movable) override {
    if (movable.block_bytes != kFrameSize || movable.residence.is_swapped() ||
        !arena().is_above_limit(movable.block) || bytes_ >= kBytesPerRound) {
      return std::nullopt;
    }
    bytes_ += kFrameSize;
    return Tier::kMemory;
  }

  size_t bytes_ = 0;
};

// For mmrel.debug_eviction: moves every block to the other tier.
class Shuffler final : public TableMover {
 public:
  using TableMover::TableMover;

 private:
  std::optional<Tier> target_of(const Movable& movable) override {
    return movable.residence.is_swapped() ? Tier::kMemory : Tier::kSwap;
  }
};

class Round {
 public:
  explicit Round(RoundCause cause) : cause_(cause) {}

  RoundResult run() {
    list_tables();
    const bool was_exceeded = is_any_limit_exceeded();
    const bool plans = was_exceeded || may_fetch_;
    for (size_t at = 0; at < keys_.size(); at++) {
      with_pinned_table(keys_[at], [&](Table& table) {
        if (plans || cause_.cools) take_census(table, plans_[at], was_exceeded);
      });
    }
    if (plans) plan_eviction({plans_.data(), plans_.size()}, kBytesPerRound);
    const size_t evicted = move_all(Tier::kSwap, &TablePlan::to_evict);
    const size_t fetched = move_all(Tier::kMemory, &TablePlan::to_fetch);
    if (!was_exceeded && arena_.bytes_resident() > arena_.limit() + kExtentSize) {
      run_on_all<Compactor>();
      arena_.release_extents_above_limit();
    }
    if (settings().debug_eviction) run_on_all<Shuffler>();
    return {.has_moved = evicted + fetched > 0, .is_stuck = was_exceeded && evicted == 0};
  }

 private:
  using QuotaKey = std::pair<QuotaScope, Oid>;

  // Reads each table's account, and none of its blocks.
  void list_tables() {
    for (std::optional<FileKey> key; (key = next_table(key));) {
      CHECK_FOR_INTERRUPTS();
      TablePlan plan;
      std::array<std::optional<Account::QuotaUsage>, 2> quotas;
      size_t awaited = 0;
      size_t replaced = 0;
      bool is_swapped = false;
      with_pinned_table(*key, [&](Table& table) {
        const Account& account = table.account;
        quotas = account.quota_usage();
        awaited = account.awaited_bytes();
        replaced = table.rows.replaced_bytes();
        is_swapped = account.swapped_bytes() > 0;
        plan.claim = !account.may_swap()            ? Claim::kPinned
                     : table.eviction.wanted_by > 0 ? Claim::kWanted
                                                    : Claim::kNone;
      });

      plan.limits[static_cast<size_t>(QuotaScope::kServer)] = &server_;
      for (size_t scope = 0; scope < quotas.size(); scope++) {
        if (const std::optional<Account::QuotaUsage>& quota = quotas[scope]) {
          const LimitState state = {quota->usage.limit, quota->usage.used};
          plan.limits[scope] =
              &quotas_.try_emplace({quota->usage.quota_scope, quota->id}, state).first->second;
        }
      }
      bool has_room = true;
      for (LimitState* limit : plan.limits) {
        if (limit == nullptr) continue;
        has_room = has_room && limit->used + kFrameSize <= preload_mark(limit->limit);
        limit->awaited += awaited;
        // Replaced values are about to be freed, but an allocation that waits cannot count on that.
        if (!arena_.evictor().has_waiters()) limit->used -= std::min(limit->used, replaced);
      }
      may_fetch_ |= is_swapped && (has_room || cause_.has_misses || plan.claim != Claim::kNone);
      keys_.push_back(*key);
      plans_.push_back(plan);
    }
  }

  bool is_any_limit_exceeded() const {
    return server_.is_exceeded() || std::ranges::any_of(quotas_, [](const auto& quota) {
             return quota.second.is_exceeded();
           });
  }

  void take_census(Table& table, TablePlan& plan, bool makes_room) const {
    EvictionState& state = table.eviction;
    Census census(plan, cause_);
    offer_blocks(table, census);
    const size_t bytes = total_bytes_of(table);
    plan.fixed = table.account.fixed_bytes();
    plan.growth = bytes - std::min(bytes, state.bytes_when_room_was_made);
    if (makes_room || cause_.fades) state.bytes_when_room_was_made = bytes;
  }

  // Returns the number of blocks.
  size_t move_all(Tier target, BytesByBand TablePlan::*planned) {
    size_t moved = 0;
    for (size_t at = 0; at < keys_.size(); at++) {
      BytesByBand& bytes = plans_[at].*planned;
      if (bytes == BytesByBand{}) continue;
      CHECK_FOR_INTERRUPTS();
      with_pinned_table(keys_[at],
                        [&](Table& table) { moved += PlannedMover(table, target, bytes).run(); });
    }
    return moved;
  }

  template <typename Kind>
  void run_on_all() const {
    for (const FileKey& key : keys_) {
      CHECK_FOR_INTERRUPTS();
      with_pinned_table(key, [&](Table& table) { Kind(table).run(); });
    }
  }

  Arena& arena_ = shared_arena();
  RoundCause cause_;
  LocalMemory memory_ = memory_in(CurrentMemoryContext);
  LimitState server_{arena_.limit(), arena_.bytes_in_use()};
  boost::container::map<QuotaKey, LimitState, std::less<>,
                        LocalAllocator<std::pair<const QuotaKey, LimitState>>>
      quotas_{memory_};
  Vector<FileKey> keys_{memory_};
  Vector<TablePlan> plans_{memory_};
  bool may_fetch_ = false;
};

}  // namespace

RoundResult run_eviction_round(RoundCause cause) { return Round(cause).run(); }

}  // namespace mmrel
