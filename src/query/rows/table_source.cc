#include <cassert>

#include "mmrel/access/attach.h"
#include "mmrel/access/values.h"
#include "mmrel/query/rows/source.h"
#include "mmrel/table/registry.h"
#include "mmrel/table/residency.h"

namespace mmrel {
namespace {

FieldSpec field_of(TupleDesc descriptor, size_t column, Scratch& scratch) {
  const auto& shape = shape_of(descriptor, column);
  FieldSpec field = {};
  field.column = static_cast<uint16_t>(column);
  field.width = shape.attbyval ? static_cast<uint8_t>(shape.attlen) : 0;
  field.is_string = width_of(descriptor, column) == Width::kVariable;
  field.has_header = shape.attlen == -1;
  field.missing = getmissingattr(descriptor, static_cast<int>(column + 1), &field.missing_is_null);
  if (!field.missing_is_null)
    field.missing = TypeShape(shape.attlen, shape.attbyval).adopt(field.missing, scratch);
  return field;
}

SnapshotReader reader_for(Relation relation, Snapshot snapshot, ReadLocks locks) {
  if (!IsMVCCSnapshot(snapshot)) elog(ERROR, "mmrel's plan nodes need an MVCC snapshot");
  return {relation, snapshot, locks};
}

}  // namespace

TableSource::TableSource(Relation relation, Snapshot snapshot, ReadLocks locks,
                         MemoryContext context)
    : relation_(relation),
      locks_(locks),
      context_(context),
      reader_(reader_for(relation, snapshot, locks)),
      buffer_(context) {}

void TableSource::use_snapshot(Snapshot snapshot) {
  reader_ = reader_for(relation_, snapshot, locks_);
}

Table& TableSource::table() {
  if (table_ == nullptr) table_ = &table_of(relation_);
  return *table_;
}

bool TableSource::is_partly_evicted() {
  if (!is_partly_evicted_) {
    const Table* found =
        shared_arena().bytes_swapped() > 0 ? find_table(FileKey::of(relation_)) : nullptr;
    is_partly_evicted_ = found != nullptr && found->rows.swapped_count() > 0;
  }
  return *is_partly_evicted_;
}

Handle TableSource::visible_version(Handle pointer) {
  assert(table_ != nullptr);
  const RowId row = tuple_pointer::row(pointer);
  Partition* partition = table_->rows.find(row.partition);
  if (pointer == kNullRow || partition == nullptr) return kNullRow;
  if (partition->absent()) load_partition(*table_, row.partition);
  const Visibility visibility = reader_.read(*partition, row.slot, buffer_);
  if (visibility == Visibility::kInvisible) unseen_.add(relation_, *table_);
  if (visibility != Visibility::kVisible) return kNullRow;
  return tuple_pointer::to(row, buffer_.header().tag());
}

size_t TableSource::list(PartitionId id, SlotRange slots, Handle* pointers) {
  assert(!locks_rows());  // list_rows takes no predicate locks
  Segment& rows = table().rows;
  const Partition* next = rows.find(static_cast<PartitionId>(index_of(id) + 1));
  const size_t count = list_rows(ensure_resident_for_scan(*table_, rows.partition(id)), slots, next,
                                 reader_.last_seen(), pointers, unsure_);
  if (unsure_.size() == 0) return count;
  for (const size_t at : unsure_.rows()) pointers[at] = visible_version(pointers[at]);
  return static_cast<size_t>(std::remove(pointers, pointers + count, kNullRow) - pointers);
}

size_t TableSource::resolve(std::span<Handle> pointers) {
  assert(pointers.size() <= kBatchSize);
  const Segment& rows = table().rows;
  if (locks_rows()) {
    for (Handle& pointer : pointers) {
      pointer = visible_version(pointer);
      if (pointer != kNullRow) rows.partition(tuple_pointer::row(pointer).partition).note_use();
    }
  } else {
    check_rows(rows, reader_.last_seen(), pointers, unsure_);
    for (const size_t at : unsure_.rows()) pointers[at] = visible_version(pointers[at]);
  }
  return pointers.size() - static_cast<size_t>(std::ranges::count(pointers, kNullRow));
}

size_t TableSource::find_visible(std::span<Handle> pointers) {
  if (locks_rows()) return resolve(pointers);
  RowList places;
  list_unsettled(table().rows, pointers, places);
  if (places.size() == 0) return pointers.size();
  Handle unsettled[kBatchSize];
  for (size_t number = 0; const size_t at : places.rows()) unsettled[number++] = pointers[at];
  const size_t visible = resolve({unsettled, places.size()});
  for (size_t number = 0; const size_t at : places.rows()) pointers[at] = unsettled[number++];
  return pointers.size() - places.size() + visible;
}

void TableSource::gather(Handles& pointers, int column, Form wanted, Column& into,
                         Scratch& scratch) {
  assert(has_column(column) && column <= RelationGetNumberOfAttributes(relation_));
  if (column < 0) return gather_system_column(pointers.all, column, into, scratch);
  if (pointers.gatherer == nullptr) pointers.gatherer = array_in<Gatherer>(context_, 1);
  Gatherer& gatherer = *pointers.gatherer;
  if (!std::exchange(pointers.is_located, true)) gatherer.locate(table().rows, pointers.all);

  const FieldSpec field = field_of(RelationGetDescr(relation_), column - 1, scratch);
  if (wanted == Form::kDecimals && gatherer.read_decimals(field, into)) return;
  gatherer.read(field, into, scratch, unsure_);
  if (unsure_.size() > 0) into.allow_nulls();
  for (const size_t at : unsure_.rows()) {
    const NullableDatum read = read_field(pointers.all[at], field, scratch);
    into.values[at] = read.value;
    into.nulls[at] = read.isnull;
  }
}

void TableSource::gather_system_column(std::span<const Handle> pointers, int column, Column& into,
                                       Scratch& scratch) const {
  into.start();
  for (size_t at = 0; at < pointers.size(); at++) {
    if (pointers[at] == kNullRow) {
      into.set_null(at);
    } else if (column == TableOidAttributeNumber) {
      into.values[at] = TypeShape(sizeof(Oid), true).word_of(RelationGetRelid(relation_));
    } else {
      auto* tid = reinterpret_cast<ItemPointerData*>(scratch.take(sizeof(ItemPointerData)));
      store_tid(*tid, {tuple_pointer::row(pointers[at]), tuple_pointer::tag(pointers[at])});
      into.values[at] = PointerGetDatum(tid);
    }
  }
}

// The slow path, for a row that the gatherer left unread.
NullableDatum TableSource::read_field(Handle pointer, const FieldSpec& field, Scratch& scratch) {
  assert(pointer != kNullRow);
  const RowId row = tuple_pointer::row(pointer);
  if (!buffer_.copy(table_->rows.partition(row.partition), row.slot, tuple_pointer::tag(pointer),
                    Hold::kHeld) ||
      (field.is_string && !buffer_.complete())) {
    elog(ERROR, "a version of an mmrel row was reclaimed while in use");
  }
  if (field.column >= buffer_.layout().column_count())
    return {field.missing, field.missing_is_null};
  if (buffer_.layout().is_null(buffer_.bytes(), field.column)) return {0, true};
  const Layout::Field place = buffer_.layout().field(field.column);
  const std::byte* bytes = buffer_.bytes() + place.offset;
  if (field.width > 0)
    return {TypeShape(field.width, true).word_of(datum_of(bytes, place.size, true)), false};
  const TypeShape shape(shape_of(RelationGetDescr(relation_), field.column).attlen, false);
  return {shape.retain(field.is_string ? load_unaligned<Word>(bytes) : std::bit_cast<Word>(bytes),
                       scratch),
          false};
}

}  // namespace mmrel
