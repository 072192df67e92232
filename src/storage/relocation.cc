// Moving a partition, with its spilled strings and large values, between memory and the swap file.
#include <cassert>

#include "mmrel/storage/large_value.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Large values that have been replaced by copies. A reader may still have their addresses, so this
// owns each of them.
struct Segment::ReplacedValues {
  static constexpr size_t kCapacity = 60;

  std::span<LargeValue*> all() { return {values, count}; }
  size_t bytes_in_memory(const Arena& arena) {
    size_t bytes = 0;
    for (const LargeValue* value : all())
      bytes += arena.tier_of(value) == Tier::kMemory ? value->block_size() : 0;
    return bytes;
  }

  ReplacedValues* next = nullptr;
  size_t count = 0;
  LargeValue* values[kCapacity];
};

void Partition::set_frame(std::byte* frame) {
  assert(latch_.is_held());
  racy_store(frame_, frame);
  const Tier tier = frame != nullptr ? segment_->arena().tier_of(frame) : Tier::kMemory;
  if (tier != residence_.tier() || frame == nullptr)
    residence_.set_split(spilled_bytes_ > 0 || large_count_ > 0);
  if (tier != residence_.tier())
    is_swapped() ? segment_->swapped_count_-- : segment_->swapped_count_++;
  residence_.set_tier(tier);
}

// Large values are taken to be of the segment's average size.
size_t Partition::part_bytes() const {
  const size_t count = racy_load(large_count_);
  return spilled_bytes() + (count > 0 ? count * segment_->usual_large_size() : 0);
}

[[gnu::noinline]] void Partition::note_miss(size_t rows) const {
  segment_->account().note_miss(frame(), part_bytes() * rows / std::max<size_t>(used_count(), 1));
}

void Partition::note_swap_access() const { segment_->arena().note_swap_access(frame()); }

void Partition::note_large_access(StringRef string) const {
  const Arena& arena = segment_->arena();
  if (arena.tier_of(string.block()) == Tier::kSwap)
    arena.note_swap_access(string.block(), segment_->usual_large_size());
}

void Partition::note_scan() {
  const Account& account = segment_->account();
  if (account.bytes() + account.swapped_bytes() <= preload_mark(segment_->arena().limit()))
    residence_.note_use(BlockKind::kRows);
  if (is_swapped() || residence_.is_split()) note_miss(used_count());
}

void Partition::offer_to(Mover& mover) {
  const std::byte* block = frame();
  if (block == nullptr || absent()) return;
  const std::optional<Tier> tier =
      mover.choose({residence_, block, segment_->arena().size_of(block), part_bytes()});
  // A writer that has the latch may be waiting for this round.
  if (!tier || !latch_.unchanged(latch_.last_version())) return;
  const bool has_frame_there = residence_.is_split() && residence_.tier() == *tier;
  if (!has_frame_there && !move_frame(*tier, mover)) return;
  size_t moved = has_frame_there ? 0 : 1;
  if (residence_.is_split()) {
    // A writer that puts a part in the other tier meanwhile sets the mark again.
    residence_.set_split(false);
    if (!move_spilled_strings(*tier, moved) || !move_large_values(*tier, mover, moved))
      residence_.set_split(true);
  }
  if (moved > 0) mover.note_moved(*tier);
}

// The copy is made without the latch, since the file may be slow. It is made again, from memory
// that is cached by then, if a writer has come between.
bool Partition::move_frame(Tier tier, Mover& mover) {
  Account& account = segment_->account();
  const LatchVersion version = latch_.last_version();
  std::byte* const old = racy_load(frame_);
  const size_t size = old != nullptr ? account.arena().size_of(old) : 0;
  if (old == nullptr || !latch_.unchanged(version)) return false;
  auto* copy = static_cast<std::byte*>(account.copy_to(tier, old, size));
  if (copy == nullptr) return false;
  mover.note_copied();

  bool is_same_block = false;
  {
    const PartitionGuard guard(*this);
    is_same_block = frame_ == old && account.arena().size_of(old) == size;
    if (is_same_block && latch_.locked_from() != version) std::memcpy(copy, old, size);
    if (is_same_block) set_frame(copy);
  }
  account.release(is_same_block ? old : copy);
  return is_same_block;
}

bool Partition::move_spilled_strings(Tier tier, size_t& moved) {
  if (spilled_bytes() == 0) return true;
  Account& account = segment_->account();
  const PartitionGuard guard(*this);
  bool has_room = true;
  for_each_string([&](std::byte* field) {
    const StringRef string = StringRef::at(field);
    if (string.place() != StringRef::Place::kSpilled ||
        account.arena().tier_of(string.block()) == tier || !has_room) {
      return;
    }
    const void* copy = account.copy_to(tier, string.block(), string.size());
    has_room = copy != nullptr;
    if (!has_room) return;
    StringRef::spilled(copy, string.size()).store(field);
    account.release(string.block());
    moved++;
  });
  return has_room;
}

// Takes some values under the latch, copies them without it, and then replaces them in whichever
// fields have them by then.
bool Partition::move_large_values(Tier tier, Mover& mover, size_t& moved) {
  Account& account = segment_->account();
  Arena& arena = account.arena();
  const auto for_each_stray = [&](auto visit) {
    const PartitionGuard guard(*this);
    for_each_string([&](std::byte* field) {
      const StringRef string = StringRef::at(field);
      if (string.place() == StringRef::Place::kLarge && arena.tier_of(string.block()) != tier)
        visit(field, LargeValue::of(string));
    });
  };

  while (racy_load(large_count_) > 0) {
    auto* taken = arena.create<Segment::ReplacedValues>(Urgency::kEssential);
    if (taken == nullptr) return false;
    for_each_stray([&](std::byte* /*field*/, LargeValue& value) {
      if (taken->count == Segment::ReplacedValues::kCapacity ||
          std::ranges::count(taken->all(), &value) > 0)
        return;
      value.add_owner();
      taken->values[taken->count++] = &value;
    });

    const size_t wanted = taken->count;
    LargeValue* copies[Segment::ReplacedValues::kCapacity];
    size_t copied = 0;
    for (; copied < wanted; copied++) {
      const LargeValue& value = *taken->values[copied];
      void* block = account.copy_to(tier, &value, sizeof value + value.size());
      if (block == nullptr) break;
      copies[copied] = new (block) LargeValue(static_cast<uint32_t>(value.size()));
      segment_->add_large(*copies[copied]);
    }
    while (taken->count > copied) segment_->drop_owner_of(*taken->values[--taken->count]);
    if (copied == 0) {
      arena.destroy(taken);
      return wanted == 0;
    }
    mover.note_copied();

    for_each_stray([&](std::byte* field, LargeValue& value) {
      const auto at =
          static_cast<size_t>(std::ranges::find(taken->all(), &value) - taken->all().begin());
      if (at == copied) return;
      copies[at]->add_owner();
      StringRef::large(copies[at]).store(field);
      segment_->drop_owner_of(value);
    });
    for (LargeValue* copy : std::span(copies, copied)) segment_->drop_owner_of(*copy);
    segment_->keep_replaced(*taken);
    moved += copied;
    if (copied < wanted) return false;
  }
  return true;
}

void Segment::add_large(const LargeValue& value) {
  large_bytes_ += value.block_size();
  large_count_++;
}

void Segment::drop_owner_of(LargeValue& value) {
  const size_t size = value.block_size();
  if (!value.drop_owner(account_)) return;
  large_bytes_ -= size;
  large_count_--;
}

void Segment::offer_to(Mover& mover) const {
  for_each_partition([&](Partition& partition) { partition.offer_to(mover); });
}

void Segment::keep_replaced(ReplacedValues& values) {
  const size_t bytes = values.bytes_in_memory(arena_);
  replaced_bytes_ += bytes;
  arena_.counts().replaced_bytes += bytes;
  values.next = std::exchange(newly_replaced_, &values);
  // Keys are only ever copied, under the version of their partition's latch.
  while (partition_rank_ == LockRank::kKeyPartition && age_replaced_values()) {
  }
}

bool Segment::age_replaced_values() {
  while (ReplacedValues* values = long_replaced_) {
    const size_t bytes = values->bytes_in_memory(arena_);
    replaced_bytes_ -= bytes;
    arena_.counts().replaced_bytes -= bytes;
    for (LargeValue* value : values->all()) drop_owner_of(*value);
    long_replaced_ = values->next;
    arena_.destroy(values);
  }
  long_replaced_ = std::exchange(newly_replaced_, nullptr);
  return long_replaced_ != nullptr;
}

}  // namespace mmrel
