#include <cassert>

#include "mmrel/access/attach.h"
#include "mmrel/access/values.h"
#include "mmrel/query/run/source.h"
#include "mmrel/table/residency.h"

namespace mmrel {
namespace {

FieldSpec field_of(TupleDesc descriptor, size_t column) {
  const auto& shape = shape_of(descriptor, column);
  FieldSpec field = {};
  field.column = static_cast<uint16_t>(column);
  field.width = shape.attbyval ? static_cast<uint8_t>(shape.attlen) : 0;
  field.is_string = width_of(descriptor, column) == Width::kVariable;
  field.missing = getmissingattr(descriptor, static_cast<int>(column + 1), &field.missing_is_null);
  if (shape.attbyval) field.missing = TypeShape(shape.attlen, true).word_of(field.missing);
  return field;
}

}  // namespace

TableSource::TableSource(Relation relation, Snapshot snapshot, ReadLocks locks,
                         MemoryContext context)
    : relation_(relation), reader_(relation, snapshot, locks), buffer_(context) {
  if (!IsMVCCSnapshot(snapshot)) elog(ERROR, "mmrel's plan nodes need an MVCC snapshot");
}

Table& TableSource::table() {
  if (table_ == nullptr) table_ = &table_of(relation_);
  return *table_;
}

Handle TableSource::visible_version(Handle pointer) {
  assert(table_ != nullptr);
  const RowId row = tuple_pointer::row(pointer);
  Partition* partition = table_->rows.find(row.partition);
  if (pointer == kNullRow || partition == nullptr ||
      reader_.read(ensure_resident(*table_, *partition), row.slot, buffer_) !=
          Visibility::kVisible) {
    return kNullRow;
  }
  return tuple_pointer::to(row, buffer_.header().tag());
}

size_t TableSource::list(PartitionId id, Handle* pointers) {
  assert(!locks_rows());  // list_rows takes no predicate locks
  Segment& rows = table().rows;
  const Partition* next = rows.find(static_cast<PartitionId>(index_of(id) + 1));
  const size_t count = list_rows(ensure_resident(*table_, rows.partition(id)), next,
                                 reader_.last_seen(), pointers, unsure_);
  if (unsure_.size() == 0) return count;
  for (const size_t at : unsure_.rows()) pointers[at] = visible_version(pointers[at]);
  return static_cast<size_t>(std::remove(pointers, pointers + count, kNullRow) - pointers);
}

size_t TableSource::resolve(std::span<Handle> pointers) {
  assert(pointers.size() <= kBatchSize);
  const Segment& rows = table().rows;
  if (locks_rows()) {
    for (Handle& pointer : pointers) pointer = visible_version(pointer);
  } else {
    check_rows(rows, reader_.last_seen(), pointers, unsure_);
    for (const size_t at : unsure_.rows()) pointers[at] = visible_version(pointers[at]);
  }
  return pointers.size() - static_cast<size_t>(std::ranges::count(pointers, kNullRow));
}

void TableSource::prepare(std::span<const Handle> pointers) {
  if (is_random_access_) prefetch_rows(table().rows, pointers);
}

void TableSource::gather(std::span<const Handle> pointers, size_t column, Column& into,
                         Scratch& scratch) {
  assert(pointers.size() <= kBatchSize);
  assert(column < static_cast<size_t>(RelationGetNumberOfAttributes(relation_)));
  const FieldSpec field = field_of(RelationGetDescr(relation_), column);
  gather_field(table().rows, pointers, field, into, scratch, unsure_);
  for (const size_t at : unsure_.rows()) {
    read_field(pointers[at], field, into.values[at], into.nulls[at], scratch);
    into.has_nulls |= into.nulls[at];
  }
}

// The slow path, for a row that gather_field left unread. The row's layout has the column, since
// gather_field itself fills in the default for rows that are older than the column.
void TableSource::read_field(Handle pointer, const FieldSpec& field, Word& value, bool& is_null,
                             Scratch& scratch) {
  assert(pointer != kNullRow);
  const RowId row = tuple_pointer::row(pointer);
  if (!buffer_.copy(table_->rows.partition(row.partition), row.slot, tuple_pointer::tag(pointer),
                    Hold::kHeld) ||
      (field.is_string && !buffer_.complete())) {
    elog(ERROR, "a version of an mmrel row was reclaimed while in use");
  }
  const Layout::Field place = buffer_.layout().field(field.column);
  const std::byte* bytes = buffer_.bytes() + place.offset;
  is_null = buffer_.layout().is_null(buffer_.bytes(), field.column);
  if (is_null) return;
  if (field.width > 0) {
    value = TypeShape(field.width, true).word_of(datum_of(bytes, place.size, true));
  } else if (!field.is_string) {
    value = std::bit_cast<Word>(scratch.copy(bytes, place.size));
  } else {
    value = load_unaligned<Word>(bytes);
    const TypeShape shape(shape_of(RelationGetDescr(relation_), field.column).attlen, false);
    // A large value needs no copy: it is not in buffer_, but in its own block, which the snapshot
    // keeps alive.
    if (shape.size_of(value) <= StringRef::kLongestInHeap) value = shape.copy(value, scratch);
  }
}

}  // namespace mmrel
