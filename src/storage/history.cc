#include "mmrel/storage/history.h"

#include <cassert>

namespace mmrel {
namespace {

Change change_of(const EndNote& note) {
  return {note.stamp, note.committed ? CommitState::kCommitted : CommitState::kUnknown};
}

}  // namespace

// The end is nearly always the first note.
MMREL_OPTIMISTIC_READ std::optional<Change> read_end_optimistically(const Partition& partition,
                                                                    const SlotHeader& header,
                                                                    LatchVersion version) {
  assert(header.ended && header.notes() != nullptr);
  EndNote note;
  std::memcpy(&note, header.notes(), sizeof note);
  const bool is_end = note.kind == NoteKind::kEnd && partition.latch().unchanged(version);
  return is_end ? std::optional(change_of(note)) : std::nullopt;
}

History::History(Partition& partition, SlotId slot) {
  const PartitionGuard guard(partition);
  if (index_of(slot) >= partition.slot_count()) return;
  const Row row(guard, slot);
  if (!row.live()) return;

  newest_tag_ = row.header().tag();
  changes_[size_++] = {row.header().stamp, row.header().commit_state};
  for (const Note* note = row.header().notes(); note != nullptr; note = note->next) {
    if (note->kind == NoteKind::kUndo) {
      changes_[size_++] = {note->stamp, static_cast<const UndoNote*>(note)->commit_state};
    } else if (note->kind == NoteKind::kSpeculation) {
      speculation_token = uint32_t{note->stamp.command};
    } else if (note->kind == NoteKind::kLock && !locker) {
      locker = Xid{note->stamp.xid};
    }
  }
  assert(size_ == row.header().undo_count + 1U);
  if (const EndNote* note = row.end()) {
    end = change_of(*note);
    if (note->forwarded) forward = note->forward;
  }
}

}  // namespace mmrel
