// Copying a version of a row out of shared memory.
//
// A copy is the slot's bytes followed by its strings, each aligned to 8 bytes. In the copy, the
// field of a string holds a plain pointer. A copy that does not fit reports the size it needs, so
// that the caller can allocate with no latch held.
#pragma once

#include <cassert>
#include <span>

#include "mmrel/storage/row.h"

namespace mmrel {

// A large value never changes, and lives as long as a version that holds it. A reader that keeps
// such a version alive can point at the value instead of copying.
enum class LargeValues : uint8_t { kCopy, kBorrow };

struct RowCopy {
  std::span<std::byte> buffer;  // aligned to 8 bytes
  LargeValues large_values = LargeValues::kCopy;

  const Layout* layout = nullptr;
  size_t size = 0;
  bool borrowed = false;
  // Set while the copy lacks its strings: the latch's version when the slot was copied.
  std::optional<LatchVersion> lacks_strings{};

  bool fits() const { return size <= buffer.size(); }
  const SlotHeader& header() const { return *reinterpret_cast<const SlotHeader*>(buffer.data()); }
};

// Copies the version that `undo` holds, or the newest one if `undo` is null.
void copy_version(const Row& row, const UndoNote* undo, RowCopy& copy);

enum class CopyOutcome : uint8_t {
  kCopied,
  kNoRow,       // the slot is free or dead
  kNeedsLatch,  // the slot did not fit, or a writer interfered
};

// Copies the slot of the newest version without the latch. Its strings are left for
// complete_copy, because many readers never look at them.
inline CopyOutcome copy_newest(const Partition& partition, SlotId slot, RowCopy& copy) {
  const LatchVersion version = partition.latch().read_begin();
  const SlotArray slots = partition.slots();
  if (!partition.latch().unchanged(version)) return CopyOutcome::kNeedsLatch;
  if (index_of(slot) >= slots.count()) return CopyOutcome::kNoRow;

  const Layout* layout = slots.layout();
  const size_t slot_size = layout->slot_size();
  if (slot_size > copy.buffer.size()) return CopyOutcome::kNeedsLatch;
  copy_words(copy.buffer.data(), slots.at(index_of(slot)), slot_size);
  if (!partition.latch().unchanged(version)) return CopyOutcome::kNeedsLatch;
  if (copy.header().state != SlotState::kLive) return CopyOutcome::kNoRow;

  copy.layout = layout;
  copy.size = slot_size;
  copy.borrowed = false;
  copy.lacks_strings = layout->string_count() > 0 ? std::optional(version) : std::nullopt;
  return CopyOutcome::kCopied;
}

// Adds the strings that copy_newest left out, without the latch. False if they do not fit or the
// partition has changed since; the copy's string fields are then invalid.
bool complete_copy(const Partition& partition, RowCopy& copy);

// Copies some fields of the newest version, dead or alive, without the latch. A column that the
// row's layout lacks reads as null. Returns the size that the buffer needs to have, or nothing if
// the slot is free or a writer interfered.
std::optional<size_t> copy_fields(const Partition& partition, SlotId id,
                                  std::span<const uint16_t> columns, std::span<std::byte> buffer,
                                  Value* values);

}  // namespace mmrel
