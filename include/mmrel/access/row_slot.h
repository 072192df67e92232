// The executor's slot for an mmrel row: a virtual slot that can also hold a copy of a version, and
// extracts that version's columns on demand.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/pg/versions.h"
#include "mmrel/txn/row_buffer.h"

namespace mmrel {

extern const TupleTableSlotOps kRowSlotOps;

class RowSlot {
 public:
  static RowSlot& of(TupleTableSlot* slot) {
    if (slot->tts_ops != &kRowSlotOps) elog(ERROR, "an mmrel row needs a slot made for its table");
    return *reinterpret_cast<RowSlot*>(slot);
  }

  // Empties the slot. To fill it, copy a version into the buffer and then call store_buffer.
  RowBuffer& clear() {
    TupleTableSlot& slot = base_.base;
    if (TTS_SHOULDFREE(&slot)) TTSOpsVirtual.clear(&slot);
    slot.tts_nvalid = 0;
    slot.tts_flags |= TTS_FLAG_EMPTY;
    partition_ = nullptr;
    has_copy_ = false;
    return buffer_;
  }

  const RowBuffer& buffer() const { return buffer_; }

  // Makes the version in the buffer the slot's contents.
  void store_buffer(Relation table) {
    base_.base.tts_flags &= ~TTS_FLAG_EMPTY;
    has_copy_ = true;
    set_origin(&base_.base, table, buffer_.partition(), {buffer_.row(), buffer_.header().tag()},
               buffer_.header().stamp);
  }

  // Records which version the values in a slot belong to. The slot may be of any kind.
  static void set_origin(TupleTableSlot* slot, Relation table, Partition& partition,
                         VersionId version, Stamp stamp) {
    store_tid(slot->tts_tid, version);
    slot->tts_tableOid = RelationGetRelid(table);
    if (slot->tts_ops != &kRowSlotOps) return;
    of(slot).partition_ = &partition;
    of(slot).stamp_ = stamp;
  }

 private:
  friend struct RowSlotCallbacks;

  void complete();

  // The transaction that replaced, ended or locked the version.
  struct Successor {
    Stamp stamp;
    bool only_locks;
    VersionId next;  // the version itself, unless it was updated
  };
  std::optional<Successor> successor() const;
  void describe_version(HeapTupleHeader header) const;

  VirtualTupleTableSlot base_;
  RowBuffer buffer_;
  bool has_copy_;
  Partition* partition_;  // null unless the slot is a version of a row
  Stamp stamp_;
};

}  // namespace mmrel
