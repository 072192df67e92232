// A row's bookkeeping: the slot's header, and a list of notes for undo, locks and the row's end.
//
// The slot holds the newest version. Notes exist only in memory, and only while a transaction may
// still care. Locks, a speculation and the end come first in the list; undo follows, newest first.
// Tags along the undo are distinct, so a tag names at most one version.
#pragma once

#include <cassert>
#include <cstdint>

#include "mmrel/memory/bytes.h"
#include "mmrel/storage/ids.h"
#include "mmrel/storage/layout.h"

namespace mmrel {

// A slot goes through these states in order. From kDead on no snapshot sees the row, but its values
// stay while an index may still point at them.
enum class SlotState : uint8_t {
  kFree = 0,  // so a zeroed header is a free slot's
  kLive,
  kDead,
  kCondemned,  // a sweep is removing it from the indexes
  kRetired,    // out of the indexes, but a scan may still hold its address
};

constexpr bool is_dead(SlotState state) {
  return state == SlotState::kDead || state == SlotState::kCondemned ||
         state == SlotState::kRetired;
}

// False only for a damaged header.
constexpr bool is_known(SlotState state) {
  return state == SlotState::kFree || state == SlotState::kLive || is_dead(state);
}

// What is known about the transaction that made a version. Every snapshot sees a frozen one, whose
// xid may be too old to compare.
enum class CommitState : uint8_t { kUnknown, kCommitted, kFrozen };

// The numbers matter: a stronger mode compares as greater, conflicts() adds them, and lock records
// store them.
enum class LockMode : uint8_t { kKeyShare = 0, kShare = 1, kNoKeyExclusive = 2, kExclusive = 3 };

constexpr bool is_shared(LockMode mode) {
  return mode == LockMode::kKeyShare || mode == LockMode::kShare;
}

// Two modes conflict exactly when their numbers add up to at least that of the strongest.
constexpr bool conflicts(LockMode a, LockMode b) {
  return static_cast<int>(a) + static_cast<int>(b) >= static_cast<int>(LockMode::kExclusive);
}

// End records store these numbers. Replay takes kMovedKeyChange for the highest.
enum class EndCause : uint8_t {
  kDeleted = 0,
  kLeftTable = 1,       // updated into another table of a partitioned table
  kMoved = 2,           // updated into another slot
  kMovedKeyChange = 3,  // moved in LockMode::kExclusive, as when a unique key changes
};

constexpr bool is_move(EndCause cause) {
  return cause == EndCause::kMoved || cause == EndCause::kMovedKeyChange;
}

enum class NoteKind : uint8_t { kLock, kSpeculation, kEnd, kUndo };

// Packed, so that the undo of one 8-byte field fits in 32 bytes.
struct [[gnu::packed]] Note {
  Note* next;
  Stamp stamp;
  NoteKind kind;
};

struct LockNote : Note {
  LockMode mode;
};

// Marks a speculative insertion, which may still be taken back. The stamp's command is the token to
// wait for.
struct SpeculationNote : Note {};

// The stamp's transaction has deleted or moved the row's newest version.
struct [[gnu::packed]] EndNote : Note {
  EndCause cause;
  bool committed;
  bool forwarded;  // a move has placed the new row
  RowId forward;

  void set_forward(RowId row) {
    assert(is_move(cause));
    forwarded = true;
    forward = row;
  }
};

// An older version, made by the stamp: the fields in which it differs from the next newer one.
struct [[gnu::packed]] UndoNote : Note {
  CommitState commit_state : 2;
  bool replaced_exclusively : 1;  // by a transaction that held the row in LockMode::kExclusive
  VersionTag tag;
  uint16_t delta_size;

  // Each entry is a 16-bit head (the column times two, plus one for a null) and the old field.
  static constexpr size_t kDeltaOffset = 21;
  static constexpr size_t kEntryHeadSize = 2;

  std::byte* delta() { return reinterpret_cast<std::byte*>(this) + kDeltaOffset; }

  // Calls visit(column, is_null, field) for each entry.
  template <typename Visit>
  void for_each_field(const Layout& layout, Visit visit) {
    for (std::byte* entry = delta(); entry < delta() + delta_size;) {
      const auto head = load_unaligned<uint16_t>(entry);
      const size_t column = head / 2;
      visit(column, head % 2 != 0, entry + kEntryHeadSize);
      entry += kEntryHeadSize + layout.field(column).size;
    }
  }
};

static_assert(sizeof(UndoNote) == UndoNote::kDeltaOffset);

// kernel/slot_flags.h reads the bit-fields as one word, and depends on their order and widths.
struct SlotHeader {
  Stamp stamp;
  SlotState state : 3;
  CommitState commit_state : 2;
  bool ended : 1;
  uint64_t tag_bits : 7;
  uint64_t undo_count : 7;
  uint64_t note_bits : 44;  // notes are aligned to 16 bytes

  VersionTag tag() const { return static_cast<VersionTag>(tag_bits); }
  void set_tag(VersionTag tag) { tag_bits = static_cast<uint64_t>(tag) % kVersionTags; }
  Note* notes() const { return pointer_from_bits<Note>(uint64_t{note_bits} * 16); }
  void set_notes(const Note* note) {
    assert(reinterpret_cast<uintptr_t>(note) % 16 == 0);
    note_bits = reinterpret_cast<uintptr_t>(note) / 16;
  }
};
static_assert(sizeof(SlotHeader) == kSlotHeaderSize);

}  // namespace mmrel
