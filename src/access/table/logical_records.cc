#include "mmrel/access/table/logical_records.h"

#include "mmrel/access/value_references.h"
#include "mmrel/access/values.h"

extern "C" {
#include "access/heaptoast.h"
#include "access/xloginsert.h"
#include "catalog/catalog.h"
#include "utils/datum.h"
}

namespace mmrel {

namespace {

void log_change(Relation relation, ChangeAction action, HeapTuple old_tuple, HeapTuple new_tuple) {
  assert(RelationIsLogicallyLogged(relation));
  assert((new_tuple == nullptr) == (action == ChangeAction::kDelete));
  assert(old_tuple == nullptr || action != ChangeAction::kInsert);
  const Locator& locator = locator_of(relation);
  const auto size_of = [](HeapTuple tuple) { return tuple != nullptr ? tuple->t_len : 0; };
  const ChangeHead head = {action,
                           tablespace_of(locator),
                           database_of(locator),
                           number_of(locator),
                           size_of(old_tuple),
                           size_of(new_tuple)};
  if (uint64_t{head.old_size} + head.new_size > MaxAllocSize - (size_t{8} << 20)) {
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("a row of mmrel table \"%s\" is too large for logical decoding",
                   RelationGetRelationName(relation)),
            errdetail("Its new values and its replica identity take more than 1016 MB."),
            errhint("Use a smaller replica identity, or SET ACCESS METHOD heap."));
  }
  XLogBeginInsert();
  XLogRegisterData(as_chars(&head), sizeof head);
  for (HeapTuple tuple : {old_tuple, new_tuple}) {
    if (tuple != nullptr) XLogRegisterData(as_chars(tuple->t_data), tuple->t_len);
  }
  XLogSetRecordFlags(XLOG_INCLUDE_ORIGIN);
  XLogInsert(kResourceManager, static_cast<uint8>(WalKind::kChange));
}

// A row's values as they are stored, and so without TOAST pointers. The arrays are in the current
// memory context, but may point at the results of values_of.
struct Columns {
  explicit Columns(TupleTableSlot* row)
      : descriptor(row->tts_tupleDescriptor),
        values(array_in<Datum>(CurrentMemoryContext, descriptor->natts)),
        nulls(array_in<bool>(CurrentMemoryContext, descriptor->natts)) {
    const std::span<const Value> stored = values_of(row);
    for (size_t column = 0; column < stored.size(); column++) {
      nulls[column] = stored[column].is_null();
      values[column] = nulls[column] || shape_of(descriptor, column).attlen > 0
                           ? row->tts_values[column]
                           : PointerGetDatum(stored[column].data);
    }
  }

  HeapTuple form() const { return heap_form_tuple(descriptor, values, nulls); }

  bool equals(TupleTableSlot* row, int column) const {
    const auto& shape = shape_of(descriptor, column);
    if (nulls[column] || row->tts_isnull[column]) return nulls[column] == row->tts_isnull[column];
    Datum other = row->tts_values[column];
    if (shape.attlen == -1) {
      const varlena* large = referenced_value(reinterpret_cast<varlena*>(DatumGetPointer(other)));
      if (large != nullptr) other = PointerGetDatum(large);
    }
    return datumIsEqual(values[column], other, shape.attbyval, shape.attlen);
  }

  // Whether heap might have put the value in TOAST. It moves a row's longest values there first, so
  // shorter values seldom get there.
  bool is_long(int column) const {
    return !nulls[column] && shape_of(descriptor, column).attlen == -1 &&
           VARSIZE_ANY(DatumGetPointer(values[column])) > TOAST_TUPLE_THRESHOLD / 2;
  }

  TupleDesc descriptor;
  Datum* values;
  bool* nulls;
};

// The version that has just been replaced or deleted, and the table's replica identity.
class OldRow {
 public:
  OldRow(Relation relation, ItemPointerData tid)
      : slot(table_slot_create(relation, nullptr)),
        is_all_identity_(relation->rd_rel->relreplident == REPLICA_IDENTITY_FULL),
        identity_(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_IDENTITY_KEY)) {
    if (!table_tuple_fetch_row_version(relation, &tid, SnapshotAny, slot)) {
      elog(ERROR, "a version of an mmrel row was reclaimed while in use");
    }
    slot_getallattrs(slot);
  }

  bool is_identity(int column) const {
    return bms_is_member(column + 1 - FirstLowInvalidHeapAttributeNumber, identity_);
  }
  bool is_all_identity() const { return is_all_identity_; }

  // Null if the table has no replica identity.
  HeapTuple form_identity() const {
    if (!is_all_identity_ && bms_is_empty(identity_)) return nullptr;
    const Columns columns(slot);
    for (int column = 0; !is_all_identity_ && column < columns.descriptor->natts; column++) {
      columns.nulls[column] = columns.nulls[column] || !is_identity(column);
    }
    return columns.form();
  }

  TupleTableSlot* slot;

 private:
  bool is_all_identity_;
  const Bitmapset* identity_;
};

}  // namespace

void log_insertion(Relation relation, TupleTableSlot* new_row) {
  in_new_context("mmrel change", [&] {
    log_change(relation, ChangeAction::kInsert, nullptr, Columns(new_row).form());
  });
}

// The new tuple has every value. Heap leaves out a value that stays in its TOAST table, but that
// depends on the settings under which the value was written, and on whether the statement
// recomputed it. Neither is known here. As on heap, the old key is logged if it changes or may be
// in TOAST.
void log_update(Relation relation, ItemPointerData old_row, TupleTableSlot* new_row) {
  in_new_context("mmrel change", [&] {
    const OldRow old(relation, old_row);
    const Columns columns(new_row);
    HeapTuple new_tuple = columns.form();
    const bool is_wide = new_tuple->t_len > TOAST_TUPLE_THRESHOLD;
    bool needs_identity = old.is_all_identity();
    for (int column = 0; !needs_identity && column < columns.descriptor->natts; column++) {
      needs_identity = old.is_identity(column) &&
                       (!columns.equals(old.slot, column) || (is_wide && columns.is_long(column)));
    }
    log_change(relation, ChangeAction::kUpdate, needs_identity ? old.form_identity() : nullptr,
               new_tuple);
    ExecDropSingleTupleTableSlot(old.slot);
  });
}

void log_deletion(Relation relation, ItemPointerData old_row) {
  in_new_context("mmrel change", [&] {
    const OldRow old(relation, old_row);
    log_change(relation, ChangeAction::kDelete, old.form_identity(), nullptr);
    ExecDropSingleTupleTableSlot(old.slot);
  });
}

}  // namespace mmrel
