// The identifiers of partitions, slots, versions and transactions.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>

namespace mmrel {

enum class PartitionId : uint32_t {};
enum class SlotId : uint16_t {};
// Tells the versions of one row apart. Counts up from 0, modulo kVersionTags.
enum class VersionTag : uint8_t {};

inline constexpr size_t kMaxPartitions = (size_t{1} << 28) - 1;
inline constexpr size_t kSlotBits = 10;
inline constexpr size_t kMaxSlots = size_t{1} << kSlotBits;
inline constexpr size_t kVersionTags = 128;

constexpr size_t index_of(PartitionId id) { return static_cast<size_t>(id); }
constexpr size_t index_of(SlotId id) { return static_cast<size_t>(id); }

constexpr VersionTag next_tag(VersionTag tag) {
  return static_cast<VersionTag>((static_cast<size_t>(tag) + 1) % kVersionTags);
}

// How many updates lie between the version of this tag and the newest.
constexpr size_t age_of(VersionTag tag, VersionTag newest) {
  return (static_cast<size_t>(newest) - static_cast<size_t>(tag)) % kVersionTags;
}

struct RowId {
  PartitionId partition;
  SlotId slot;

  constexpr uint64_t number() const { return index_of(partition) << kSlotBits | index_of(slot); }
  static constexpr RowId from_number(uint64_t number) {
    return {static_cast<PartitionId>(number >> kSlotBits), static_cast<SlotId>(number % kMaxSlots)};
  }
  constexpr bool operator==(const RowId&) const = default;
};

// Where the key of an index entry is: in a row of the table, or in a row of a key set. It holds no
// address, so it stays valid when the row's frame moves.
class KeyRef {
 public:
  KeyRef() = default;
  constexpr explicit KeyRef(RowId place) : bits_(place.number() + 1) {}
  static constexpr KeyRef null() { return KeyRef(0); }

  constexpr RowId place() const { return RowId::from_number(bits_ - 1); }
  constexpr uint64_t bits() const { return bits_; }
  // The greatest reference below this one.
  constexpr KeyRef predecessor() const { return KeyRef(bits_ - 1); }
  constexpr auto operator<=>(const KeyRef&) const = default;

 private:
  constexpr explicit KeyRef(uint64_t bits) : bits_(bits) {}

  uint64_t bits_;
};

// The host's transaction id. The engine stores it and leaves its meaning to the host.
using Xid = uint32_t;

// Who made a change: a transaction, and the command within it.
struct Stamp {
  Xid xid;
  uint32_t command;
};

}  // namespace mmrel
