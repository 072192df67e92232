#include "mmrel/access/row_slot.h"

#include "mmrel/access/value_references.h"
#include "mmrel/access/values.h"
#include "mmrel/pg/version_callbacks.h"
#include "mmrel/storage/history.h"

extern "C" {
#include "access/sysattr.h"
}

namespace mmrel {

[[gnu::noinline]] void RowSlot::complete() {
  assert(has_copy_);
  if (!buffer_.complete()) elog(ERROR, "a version of an mmrel row was reclaimed while in use");
}

std::optional<RowSlot::Successor> RowSlot::successor() const {
  assert(partition_ != nullptr);
  const VersionId version = version_at(base_.base.tts_tid);
  const History history(*partition_, version.row.slot);
  const std::optional<size_t> age = history.age_of(version.tag);
  if (!age) return std::nullopt;
  if (*age > 0)
    return Successor{history[*age - 1].stamp, false, {version.row, history.tag(*age - 1)}};
  if (history.end) {
    return Successor{history.end->stamp, false,
                     history.forward ? VersionId{*history.forward} : version};
  }
  if (history.locker) return Successor{{*history.locker, stamp_.command}, true, version};
  return std::nullopt;
}

// A tuple is formed as a composite value, whose length and type overlay a stored tuple's
// transaction fields. Newer servers use the flags set here to tell the two kinds of header apart.
void RowSlot::describe_version(HeapTupleHeader header) const {
  const std::optional<Successor> ending = successor();
  header->t_infomask &= ~HEAP_XACT_MASK;
  if (!ending) header->t_infomask |= HEAP_XMAX_INVALID;
  if (ending && ending->only_locks) header->t_infomask |= HEAP_XMAX_LOCK_ONLY;
  header->t_ctid = ending ? tid_of(ending->next) : base_.base.tts_tid;
  HeapTupleHeaderSetXmin(header, stamp_.xid);
  HeapTupleHeaderSetXmax(header, ending ? TransactionId{ending->stamp.xid} : InvalidTransactionId);
  HeapTupleHeaderSetCmin(header, ending ? ending->stamp.command : stamp_.command);
}

struct RowSlotCallbacks {
  static RowSlot& self(TupleTableSlot* slot) { return *reinterpret_cast<RowSlot*>(slot); }

  static void init(TupleTableSlot* slot) { new (&self(slot).buffer_) RowBuffer(slot->tts_mcxt); }

  static void release(TupleTableSlot* slot) { self(slot).buffer_.release(); }

  static void clear(TupleTableSlot* slot) {
    self(slot).clear();
    ItemPointerSetInvalid(&slot->tts_tid);
  }

  // The server fills in the columns that were added after the row was written.
  static void getsomeattrs(TupleTableSlot* slot, int wanted) {
    RowSlot& row = self(slot);
    if (!row.has_copy_) elog(ERROR, "cannot read a column of an empty slot");
    const Layout& layout = row.buffer_.layout();
    const size_t count = std::min<size_t>(wanted, layout.column_count());
    const std::byte* bytes = row.buffer_.bytes();

    // Copied to locals, or the compiler would have to reload them after each store to the slot.
    const auto* const shapes = &shape_of(slot->tts_tupleDescriptor, 0);
    Datum* const values = slot->tts_values;
    bool* const nulls = slot->tts_isnull;
    const size_t null_bitmap = layout.nulls_offset();

    size_t column = slot->tts_nvalid;
    for (; column < count; column++) {
      const Layout::Field field = layout.field(column);
      const bool null = Layout::is_null_in(bytes + null_bitmap, column);
      nulls[column] = null;
      if (!field.is_string()) {
        values[column] = datum_of(bytes + field.offset, field.size, shapes[column].attbyval);
      } else if (null) {
        values[column] = 0;
      } else {
        row.complete();
        bytes = row.buffer_.bytes();
        values[column] = load_unaligned<Datum>(bytes + field.offset);
        if (row.buffer_.borrows()) [[unlikely]]
          values[column] = reference_if_large(values[column], slot->tts_tupleDescriptor, column);
      }
    }
    slot->tts_nvalid = static_cast<AttrNumber>(column);
  }

  static const RowSlot& with_origin(TupleTableSlot* slot) {
    if (self(slot).partition_ == nullptr) {
      ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
              errmsg("cannot retrieve a system column in this context"));
    }
    return self(slot);
  }

  static Datum getsysattr(TupleTableSlot* slot, int attribute, bool* is_null) {
    const RowSlot& row = with_origin(slot);
    *is_null = false;
    if (attribute == MinTransactionIdAttributeNumber) return TransactionIdGetDatum(row.stamp_.xid);
    const std::optional<RowSlot::Successor> ending = row.successor();
    const Stamp next = ending ? ending->stamp : Stamp{InvalidTransactionId, row.stamp_.command};
    if (attribute == MaxTransactionIdAttributeNumber) return TransactionIdGetDatum(next.xid);
    return CommandIdGetDatum(next.command);
  }

  static bool is_current_xact_tuple(TupleTableSlot* slot) {
    return TransactionIdIsCurrentTransactionId(with_origin(slot).stamp_.xid);
  }

  static void materialize(TupleTableSlot* slot) {
    RowSlot& row = self(slot);
    if (row.has_copy_) {
      row.complete();
      if (!row.buffer_.borrows()) return;
      slot_getallattrs(slot);
    }
    TTSOpsVirtual.materialize(slot);
  }

  static void copyslot(TupleTableSlot* to, TupleTableSlot* from) {
    clear(to);
    TTSOpsVirtual.copyslot(to, from);
    if (from->tts_ops != &kRowSlotOps) return;
    to->tts_tid = from->tts_tid;
    to->tts_tableOid = from->tts_tableOid;
    self(to).partition_ = self(from).partition_;
    self(to).stamp_ = self(from).stamp_;
  }

  // Triggers read system columns from the tuple's header.
  static HeapTuple copy_heap_tuple(TupleTableSlot* slot) {
    slot_getallattrs(slot);
    HeapTuple tuple = TTSOpsVirtual.copy_heap_tuple(slot);
    tuple->t_self = slot->tts_tid;
    tuple->t_tableOid = slot->tts_tableOid;
    if (self(slot).partition_ != nullptr) self(slot).describe_version(tuple->t_data);
    return tuple;
  }

  template <typename... Extra>
  static MinimalTuple copy_minimal_tuple(TupleTableSlot* slot, Extra... extra) {
    slot_getallattrs(slot);
    return TTSOpsVirtual.copy_minimal_tuple(slot, extra...);
  }
};

constinit const TupleTableSlotOps kRowSlotOps = [] {
  TupleTableSlotOps ops = {};
  ops.base_slot_size = sizeof(RowSlot);
  ops.init = RowSlotCallbacks::init;
  ops.release = RowSlotCallbacks::release;
  ops.clear = RowSlotCallbacks::clear;
  ops.getsomeattrs = RowSlotCallbacks::getsomeattrs;
  ops.getsysattr = RowSlotCallbacks::getsysattr;
  set_own_row_callback<RowSlotCallbacks::is_current_xact_tuple>(ops);
  ops.materialize = RowSlotCallbacks::materialize;
  ops.copyslot = RowSlotCallbacks::copyslot;
  ops.copy_heap_tuple = RowSlotCallbacks::copy_heap_tuple;
  ops.copy_minimal_tuple = RowSlotCallbacks::copy_minimal_tuple;
  return ops;
}();

}  // namespace mmrel
