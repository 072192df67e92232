// What eviction knows of a block that can move between memory and the swap file.
//
// Such a block is a partition's frame, a page of a hash table or some nodes of a tree. It may have
// *parts*, such as large values, which move with it. Its owner moves it by copying it and switching
// its own pointer, so a reader finds it in one tier or the other and never waits for it.
#pragma once

#include <optional>

#include "mmrel/memory/arena.h"

namespace mmrel {

enum class BlockKind : uint8_t { kRows, kEntries };

// Thread-safe, but updates that race may be lost.
class Residence {
 public:
  // The heat counts uses on a logarithmic scale. It rises by this much when they double.
  static constexpr unsigned kHeatPerDoubling = 8;
  static constexpr unsigned kMaxHeat = 25 * kHeatPerDoubling - 1;

  // The heat of a block that has been used at all lately. From there it only fades.
  static constexpr unsigned kLukewarm = 2;

  unsigned heat() const { return racy_load(heat_); }
  void cool_by(unsigned amount) {
    if (const unsigned now = heat(); now > kLukewarm)
      set_heat(now - std::min(now - kLukewarm, amount));
  }
  void fade() {
    if (const unsigned now = heat(); now > 0 && now <= kLukewarm) set_heat(now - 1);
  }
  void set_heat(unsigned heat) { racy_store(heat_, static_cast<uint8_t>(heat)); }

  // Raises the heat, with a chance that halves as the uses double. So readers of a hot block hardly
  // ever write here. Few of a process's successive uses of one block count at all, or a pass over
  // all its rows would make it hot. Returns whether this use has counted.
  bool note_use(BlockKind kind) {
    const uint32_t chance = racy_load(dice_) + 0x9E3779B9;
    racy_store(dice_, chance);
    const Residence*& last = last_used_[static_cast<size_t>(kind)];
    if (racy_load(last) == this && static_cast<uint8_t>(chance) != 0) return false;
    racy_store<const Residence*>(last, this);
    const unsigned now = heat();
    if (chance <= UINT32_MAX >> now / kHeatPerDoubling && now < kMaxHeat) [[unlikely]]
      set_heat(std::max(now + 1, kLukewarm));
    return true;
  }
  // Makes this process's next use of any block count.
  static void forget_last_uses() { last_used_[0] = last_used_[1] = nullptr; }

  Tier tier() const { return racy_load(tier_); }
  bool is_swapped() const { return tier() == Tier::kSwap; }
  void set_tier(Tier tier) { racy_store(tier_, tier); }

  // Whether a part may be in the other tier than the block.
  bool is_split() const { return racy_load(is_split_); }
  void set_split(bool is_split) { racy_store(is_split_, is_split); }
  void note_part_in(Tier part_tier) {
    if (part_tier != tier()) set_split(true);
  }

 private:
  static inline uint32_t dice_ = 0;
  static inline const Residence* last_used_[2] = {};

  uint8_t heat_ = 0;
  Tier tier_ = Tier::kMemory;
  bool is_split_ = false;
};

// A block as it was a moment ago.
struct Movable {
  Residence& residence;
  const void* block;
  size_t block_bytes;
  size_t part_bytes;  // an estimate

  // If the block is split, all its parts are taken to be in the other tier.
  size_t bytes_in(Tier tier) const {
    const bool has_block = residence.tier() == tier;
    return (has_block ? block_bytes : 0) + (has_block != residence.is_split() ? part_bytes : 0);
  }
};

// Is offered each block of a structure, and says where it should be. Only one Mover that moves
// anything may work on a structure at a time. It is called with no latch held, unless the caller of
// the structure holds one.
class Mover {
 public:
  // Nothing leaves the block where it is.
  virtual std::optional<Tier> choose(const Movable& movable) = 0;
  // The chosen block has its copy, but its owner does not point there yet.
  virtual void note_copied() {}
  virtual void note_moved(Tier /*to*/) {}

 protected:
  ~Mover() = default;
};

}  // namespace mmrel
