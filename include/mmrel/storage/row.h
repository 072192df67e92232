// The changes that can be made to one row, while its partition is latched.
//
// A Row keeps the slot, its notes and its strings consistent with each other; whether a change is
// allowed is for the transaction layer to decide. A change that returns false or null found memory
// full and changed nothing. Taking a change back never allocates.
#pragma once

#include <span>

#include "mmrel/storage/partition.h"

namespace mmrel {

class Row {
 public:
  // The slot must be below the partition's slot count.
  Row(const PartitionGuard& guard, SlotId slot)
      : partition_(guard.partition()), slot_(slot), bytes_(partition_.slot_at(index_of(slot))) {}

  RowId id() const { return {partition_.id(), slot_}; }
  const Partition& partition() const { return partition_; }
  const Layout& layout() const { return *partition_.layout_; }
  const std::byte* bytes() const { return bytes_; }
  SlotHeader& header() const { return *reinterpret_cast<SlotHeader*>(bytes_); }
  bool live() const { return header().state == SlotState::kLive; }

  Note* find_note(NoteKind kind) const {
    Note* note = header().notes();
    while (note != nullptr && note->kind != kind && note->kind != NoteKind::kUndo)
      note = note->next;
    return note != nullptr && note->kind == kind ? note : nullptr;
  }
  EndNote* end() const {
    return header().ended ? static_cast<EndNote*>(find_note(NoteKind::kEnd)) : nullptr;
  }
  UndoNote* newest_undo() const { return static_cast<UndoNote*>(find_note(NoteKind::kUndo)); }

  bool has_version(VersionTag tag) const {
    return live() && age_of(tag, header().tag()) <= header().undo_count;
  }
  // Null for the newest version. Needs has_version(tag).
  const UndoNote* undo_of(VersionTag tag) const;

  // Calls visit(lock) for each lock. `visit` may drop the lock that it is given.
  template <typename Visit>
  void for_each_lock(Visit visit) const {
    for (Note* note = header().notes(); note != nullptr && note->kind != NoteKind::kUndo;) {
      Note* next = note->next;
      if (note->kind == NoteKind::kLock) visit(*static_cast<LockNote*>(note));
      note = next;
    }
  }

  // Puts a row in a free slot. There is a value for each column of the layout.
  bool fill(std::span<const Value> values, Stamp stamp, Certainty certainty, Urgency urgency);

  // Whether the newest version holds exactly these bytes.
  bool holds(size_t column, const Value& value) const;

  // Overwrites fields, and keeps the version they belonged to as undo. Needs has_spare_tag().
  bool update(std::span<const ColumnValue> changes, Stamp stamp);
  bool has_spare_tag() const { return header().undo_count < kVersionTags - 1; }
  // For replay: makes a frozen version, and forgets all others, but no lock. Unlike the rest, it
  // may leave the row half changed when it fails.
  bool overwrite(std::span<const ColumnValue> changes, Stamp stamp, Urgency urgency);
  // Makes the newest undo the newest version again.
  void revert();
  // Forgets the version that `undo` holds and every older one.
  void forget_from(UndoNote& undo);

  EndNote* add_end(Stamp stamp, EndCause cause);
  LockNote* add_lock(Xid xid, LockMode mode);
  // May leave some of them copied when it fails.
  bool copy_locks(const Row& from);
  SpeculationNote* add_speculation(Xid xid, uint32_t token);
  // For any note but undo.
  void drop_note(Note& note);

  // Pruning has nothing more to do here, until the next change.
  void mark_settled() { partition_.pending_.reset(index_of(slot_)); }
  // No snapshot sees the row any more.
  void kill();
  // Frees the slot.
  void release();

  const char* verify() const;

 private:
  template <typename T>
  T* add_note(NoteKind kind, Stamp stamp);
  void* allocate_note(size_t size, Urgency urgency);
  void release_note(Note& note);
  void relink(const Note* from, Note* to) const;
  void drop_notes();
  bool store_field(size_t column, const Value& value, Urgency urgency);
  void restore_fields(UndoNote& undo);
  void mark_pending(Xid xid);

  Partition& partition_;
  SlotId slot_;
  std::byte* bytes_;
};

}  // namespace mmrel
