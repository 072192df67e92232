#include "mmrel/storage/row.h"

#include <cassert>

#include "mmrel/storage/key_set.h"
#include "mmrel/storage/large_value.h"
#include "mmrel/storage/segment.h"

namespace mmrel {
namespace {

constexpr size_t kSmallNoteSize = 32;
static_assert(sizeof(EndNote) <= kSmallNoteSize && sizeof(LockNote) <= kSmallNoteSize);

size_t size_of(const Note& note) {
  return note.kind == NoteKind::kUndo
             ? UndoNote::kDeltaOffset + static_cast<const UndoNote&>(note).delta_size
             : kSmallNoteSize;
}

}  // namespace

bool Row::fill(std::span<const Value> values, Stamp stamp, CommitState commit_state,
               Urgency urgency, std::span<const uint16_t> shared) {
  assert(is_latched() && header().state == SlotState::kFree);
  assert(values.size() == layout().column_count());
  assert(!partition_.slots().omits(index_of(slot_)));
  if (partition_.frame_size_ < kFrameSize) {
    make_room_for_strings(Partition::heap_bytes_of(layout(), values), urgency);
  } else if (partition_.heap_garbage_ > 0) {
    partition_.widen_gap(StringRef::kLongestInHeap);
  }

  // Copied to locals, since the compiler must assume that a store to a byte can change a member.
  const Layout& shape = layout();
  std::byte* const bytes = bytes_;
  std::memset(bytes, 0, shape.slot_size());
  header().state = SlotState::kLive;
  partition_.holes_.reset(index_of(slot_));
  partition_.refilled_.set(index_of(slot_));
  partition_.used_count_++;
  for (size_t column = 0; column < values.size(); column++) {
    const Layout::Field field = shape.field(column);
    if (!field.is_string() && !values[column].is_null()) {
      assert(values[column].size == field.size);
      copy_field(bytes + field.offset, values[column].data, field.size);
    } else if (!shared.empty() && shared.front() == column) {
      partition_.share_large(LargeValue::around(values[column].data)).store(bytes + field.offset);
      shared = shared.subspan(1);
    } else if (!store_field(column, values[column], urgency)) {
      release();
      return false;
    }
  }
  header().stamp = stamp;
  header().commit_state = commit_state;
  if (commit_state != CommitState::kFrozen) mark_pending(stamp.xid);
  return true;
}

const UndoNote* Row::undo_of(VersionTag tag) const {
  assert(has_version(tag));
  if (tag == header().tag()) return nullptr;
  const UndoNote* undo = newest_undo();
  while (undo->tag != tag) undo = static_cast<const UndoNote*>(undo->next);
  return undo;
}

bool Row::holds(size_t column, const Value& value) const {
  const bool null = layout().is_null(bytes_, column);
  if (null || value.is_null()) return null == value.is_null();

  const Layout::Field& field = layout().field(column);
  if (!field.is_string()) return same_field(bytes_ + field.offset, value.data, field.size);
  const Bytes held = StringRef::bytes_at(bytes_ + field.offset, partition_.frame_);
  return held.size() == value.size &&
         (held.data() == value.data || std::memcmp(held.data(), value.data, value.size) == 0);
}

bool Row::update(std::span<const ColumnValue> changes, Stamp stamp) {
  assert(is_latched() && live());
  assert(!header().ended && has_spare_tag());
  size_t delta_size = 0;
  size_t string_bytes = 0;
  for (const auto& [column, value] : changes) {
    delta_size += UndoNote::kEntryHeadSize + layout().field(column).size;
    if (layout().field(column).is_string() && value.size <= StringRef::kLongestInHeap) {
      string_bytes += value.size;
    }
  }
  if (string_bytes > StringRef::kLongestInField)
    make_room_for_strings(string_bytes, Urgency::kWithinLimit);

  void* block = allocate_note(
      UndoNote::kDeltaOffset + delta_size,
      header().undo_count == 0 ? NoteUse::kOnlyOldVersion : NoteUse::kFurtherOldVersion);
  if (block == nullptr) return false;
  SlotHeader& head = header();
  auto* undo = new (block) UndoNote{};
  undo->next = newest_undo();
  undo->stamp = head.stamp;
  undo->kind = NoteKind::kUndo;
  undo->commit_state = head.commit_state;
  undo->tag = head.tag();

  for (const auto& [column, value] : changes) {
    const Layout::Field& field = layout().field(column);
    std::byte* entry = undo->delta() + undo->delta_size;
    store_unaligned(entry,
                    static_cast<uint16_t>(column * 2 + (layout().is_null(bytes_, column) ? 1 : 0)));
    copy_field(entry + UndoNote::kEntryHeadSize, bytes_ + field.offset, field.size);
    if (!store_field(column, value, Urgency::kWithinLimit)) {
      restore_fields(*undo);
      undo->delta_size = static_cast<uint16_t>(delta_size);
      release_note(*undo);
      return false;
    }
    undo->delta_size =
        static_cast<uint16_t>(undo->delta_size + UndoNote::kEntryHeadSize + field.size);
  }

  relink(undo->next, undo);
  head.stamp = stamp;
  head.commit_state = CommitState::kUnknown;
  head.set_tag(next_tag(head.tag()));
  head.undo_count++;
  mark_pending(stamp.xid);
  return true;
}

// This does not queue the partition for pruning, since the stamp's xid may be too old to compare.
bool Row::overwrite(std::span<const ColumnValue> changes, Stamp stamp, Urgency urgency) {
  assert(is_latched() && live());
  if (UndoNote* undo = newest_undo()) forget_from(*undo);
  for (const auto& [column, value] : changes) {
    const Layout::Field& field = layout().field(column);
    if (field.is_string()) {
      partition_.release_string(StringRef::at(bytes_ + field.offset));
      StringRef().store(bytes_ + field.offset);
      if (value.size <= StringRef::kLongestInHeap) make_room_for_strings(value.size, urgency);
    }
    if (!store_field(column, value, urgency)) return false;
  }
  SlotHeader& head = header();
  head.stamp = stamp;
  head.commit_state = CommitState::kFrozen;
  head.set_tag(next_tag(head.tag()));
  if (head.notes() == nullptr) mark_settled();
  return true;
}

void Row::revert() {
  assert(is_latched() && live());
  assert(header().undo_count > 0);
  UndoNote& undo = *newest_undo();
  restore_fields(undo);
  SlotHeader& head = header();
  head.stamp = undo.stamp;
  head.commit_state = undo.commit_state;
  head.set_tag(undo.tag);
  head.undo_count--;
  relink(&undo, undo.next);
  release_note(undo);
}

void Row::forget_from(UndoNote& undo) {
  assert(is_latched() && live());
  relink(&undo, nullptr);
  for (UndoNote* older = &undo; older != nullptr;) {
    if (layout().string_count() > 0) {
      older->for_each_field(layout(), [&](size_t column, bool /*is_null*/, const std::byte* old) {
        if (layout().field(column).is_string()) partition_.release_string(StringRef::at(old));
      });
    }
    auto* next = static_cast<UndoNote*>(older->next);
    release_note(*older);
    assert(header().undo_count > 0);
    header().undo_count--;
    older = next;
  }
}

template <typename T>
T* Row::add_note(NoteKind kind, Stamp stamp) {
  assert(is_latched() && live());
  void* block = allocate_note(kSmallNoteSize, NoteUse::kLockOrEnd);
  if (block == nullptr) return nullptr;
  auto* note = new (block) T{};
  note->next = header().notes();
  note->stamp = stamp;
  note->kind = kind;
  header().set_notes(note);
  mark_pending(stamp.xid);
  return note;
}

EndNote* Row::add_end(Stamp stamp, EndCause cause) {
  assert(!header().ended);
  auto* note = add_note<EndNote>(NoteKind::kEnd, stamp);
  if (note == nullptr) return nullptr;
  note->cause = cause;
  header().ended = true;
  partition_.ended_count_++;
  return note;
}

LockNote* Row::add_lock(Xid xid, LockMode mode) {
  auto* note = add_note<LockNote>(NoteKind::kLock, {xid, 0});
  if (note != nullptr) note->mode = mode;
  return note;
}

bool Row::copy_locks(const Row& from) {
  assert(from.is_latched() && from.bytes_ != bytes_);
  bool complete = true;
  from.for_each_lock([&](const LockNote& lock) {
    complete = complete && add_lock(lock.stamp.xid, lock.mode) != nullptr;
  });
  return complete;
}

SpeculationNote* Row::add_speculation(Xid xid, uint32_t token) {
  return add_note<SpeculationNote>(NoteKind::kSpeculation, {xid, token});
}

void Row::drop_note(Note& note) {
  assert(is_latched());
  assert(note.kind != NoteKind::kUndo);
  if (note.kind == NoteKind::kEnd) {
    assert(header().ended && partition_.ended_count_ > 0);
    header().ended = false;
    partition_.ended_count_--;
  }
  relink(&note, note.next);
  release_note(note);
}

void Row::kill() {
  assert(is_latched() && live());
  drop_notes();
  header().state = SlotState::kDead;
  partition_.dead_count_++;
  mark_settled();

  size_t size = layout().slot_size();
  for (size_t number = 0; number < layout().string_count(); number++) {
    size += Partition::bytes_taken_by(StringRef::at(bytes_ + Layout::string_offset(number)));
  }
  partition_.segment().add_dead_bytes(size);
}

void Row::release() {
  assert(is_latched() && header().state != SlotState::kFree);
  assert(partition_.used_count_ > 0 && (live() || partition_.dead_count_ > 0));
  if (partition_.key_lists_ != nullptr) KeySet::forget(partition_, slot_);
  drop_notes();
  for (size_t string = 0; string < layout().string_count(); string++) {
    partition_.release_string(StringRef::at(bytes_ + Layout::string_offset(string)));
  }
  if (!live()) partition_.dead_count_--;
  partition_.used_count_--;
  partition_.holes_.set(index_of(slot_));
  header() = {};
  mark_settled();
}

const char* Row::verify() const {
  const SlotHeader& head = header();
  if (head.notes() != nullptr && !live()) return "a dead row has notes";
  if (live() && (head.notes() != nullptr || head.commit_state != CommitState::kFrozen) &&
      !partition_.pending_.test(index_of(slot_))) {
    return "a changed row is hidden from pruning";
  }

  size_t ends = 0;
  size_t undos = 0;
  VersionTag newer = head.tag();
  for (const Note* note = head.notes(); note != nullptr; note = note->next) {
    if (note->kind != NoteKind::kUndo) {
      if (undos > 0) return "a row's notes are out of order";
      if (note->kind == NoteKind::kEnd) ends++;
      continue;
    }
    const VersionTag tag = static_cast<const UndoNote*>(note)->tag;
    if (next_tag(tag) != newer || ++undos >= kVersionTags) return "a row's version tags are wrong";
    newer = tag;
  }
  if (undos != head.undo_count || ends != (head.ended ? 1 : 0)) {
    return "a row's header disagrees with its notes";
  }
  return nullptr;
}

void* Row::allocate_note(size_t size, NoteUse use) {
  void* block = partition_.segment().account().allocate_note(size, use);
  if (block != nullptr) partition_.note_bytes_ += size;
  return block;
}

void Row::release_note(Note& note) {
  assert(partition_.note_bytes_ >= size_of(note));
  partition_.note_bytes_ -= size_of(note);
  partition_.segment().arena().release(&note);
}

// Makes whatever points at `from`, which may be the end of the list, point at `to`.
void Row::relink(const Note* from, Note* to) const {
  Note* note = header().notes();
  if (note == from) {
    header().set_notes(to);
    return;
  }
  while (note->next != from) {
    note = note->next;
    assert(note != nullptr);
  }
  note->next = to;
}

void Row::drop_notes() {
  if (UndoNote* undo = newest_undo()) forget_from(*undo);
  while (Note* note = header().notes()) drop_note(*note);
}

void Row::make_room_for_strings(size_t size, Urgency urgency) {
  if (partition_.gap() >= size) return;
  partition_.make_room_for_strings(size, urgency);
  bytes_ = partition_.slot_at(index_of(slot_));
}

// Overwrites the field without releasing the string that it held.
bool Row::store_field(size_t column, const Value& value, Urgency urgency) {
  const Layout::Field& field = layout().field(column);
  if (value.is_null()) {
    std::memset(bytes_ + field.offset, 0, field.size);
  } else if (!field.is_string()) {
    assert(value.size == field.size);
    copy_field(bytes_ + field.offset, value.data, field.size);
  } else if (const auto string = partition_.store_string({value.data, value.size}, urgency)) {
    string->store(bytes_ + field.offset);
  } else {
    return false;
  }
  layout().set_null(bytes_, column, value.is_null());
  return true;
}

// Copies the undo's fields back into the slot, which takes over their strings.
void Row::restore_fields(UndoNote& undo) {
  undo.for_each_field(layout(), [&](size_t column, bool is_null, const std::byte* old) {
    const Layout::Field& field = layout().field(column);
    if (field.is_string()) partition_.release_string(StringRef::at(bytes_ + field.offset));
    copy_field(bytes_ + field.offset, old, field.size);
    layout().set_null(bytes_, column, is_null);
  });
}

void Row::mark_pending(Xid xid) {
  partition_.pending_.set(index_of(slot_));
  if (!partition_.awaits_pruning_) partition_.segment().queue_for_pruning(partition_, xid);
}

}  // namespace mmrel
