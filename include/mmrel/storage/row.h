// The changes that can be made to one row, while its partition is latched.
//
// A Row keeps the slot, its notes and its strings consistent with each other; whether a change is
// allowed is for the transaction layer to decide. A change that returns false or null found memory
// full and changed nothing. Taking a change back never allocates. A change that stores values may
// give the partition a larger frame, which leaves any other Row of the partition invalid.
#pragma once

#include <cassert>
#include <span>

#include "mmrel/storage/partition.h"

namespace mmrel {

class Row {
 public:
  // The Row must not outlive the guard.
  Row(const PartitionGuard& guard, SlotId slot)
      : partition_(guard.partition()), slot_(slot), bytes_(partition_.slot_at(index_of(slot))) {
    assert(index_of(slot) < partition_.slot_count_);
  }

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
  // The undo that holds the version with this tag, or null if that is the newest version.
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

  // Puts a row in a free slot. The values of the `shared` columns, in ascending order, are the very
  // bytes of large values that another row of the segment holds, and are not copied.
  bool fill(std::span<const Value> values, Stamp stamp, CommitState commit_state, Urgency urgency,
            std::span<const uint16_t> shared = {});

  // Whether the newest version holds exactly these bytes.
  bool holds(size_t column, const Value& value) const;

  // Overwrites fields, and keeps their old values as undo.
  bool update(std::span<const ColumnValue> changes, Stamp stamp);
  bool has_spare_tag() const { return header().undo_count < kVersionTags - 1; }
  // For replay: overwrites fields to make a frozen version, and drops all undo but no lock. Unlike
  // the other changes, it may leave the row half changed when it fails.
  bool overwrite(std::span<const ColumnValue> changes, Stamp stamp, Urgency urgency);
  // Takes back the latest update.
  void revert();
  // Forgets the version that `undo` holds and every older one.
  void forget_from(UndoNote& undo);

  EndNote* add_end(Stamp stamp, EndCause cause);
  LockNote* add_lock(Xid xid, LockMode mode);
  // Copies the locks of another row. When it fails, some may have been copied.
  bool copy_locks(const Row& from);
  SpeculationNote* add_speculation(Xid xid, uint32_t token);
  void drop_note(Note& note);

  // Makes pruning skip this row until its next change.
  void mark_settled() { partition_.pending_.reset(index_of(slot_)); }
  // Marks the row as dead, once no snapshot can see it.
  void kill();
  // Frees the slot.
  void release();

  // Checks the header against the notes. Returns what is wrong, or null.
  const char* verify() const;

 private:
#ifndef NDEBUG
  bool is_latched() const { return partition_.latch().is_held(); }
#endif

  template <typename T>
  T* add_note(NoteKind kind, Stamp stamp);
  void* allocate_note(size_t size, NoteUse use);
  void release_note(Note& note);
  void relink(const Note* from, Note* to) const;
  void drop_notes();
  void make_room_for_strings(size_t size, Urgency urgency);
  bool store_field(size_t column, const Value& value, Urgency urgency);
  void restore_fields(UndoNote& undo);
  void mark_pending(Xid xid);

  Partition& partition_;
  SlotId slot_;
  std::byte* bytes_;
};

}  // namespace mmrel
