#include <cassert>

#include "mmrel/query/run/source.h"

namespace mmrel {
namespace {

size_t offset_of_value(size_t column) { return sizeof(uint64_t) + column * sizeof(Word); }

}  // namespace

PackedSource::PackedSource(TupleDesc descriptor, MemoryContext context)
    : shapes_(array_in<TypeShape>(context, descriptor->natts), descriptor->natts),
      values_(array_in<Word>(context, descriptor->natts)) {
  for (size_t column = 0; column < shapes_.size(); column++) {
    shapes_[column] = {shape_of(descriptor, column).attlen, shape_of(descriptor, column).attbyval};
  }
}

Handle PackedSource::pack(TupleTableSlot* slot, Scratch& into) {
  slot_getallattrs(slot);
  assert(static_cast<size_t>(slot->tts_nvalid) >= shapes_.size());
  const size_t count = shapes_.size();
  const size_t head_size = offset_of_value(count) + align_up(count, 8);
  uint64_t size = head_size;
  for (size_t column = 0; column < count; column++) {
    if (slot->tts_isnull[column]) continue;
    values_[column] = shapes_[column].flatten(slot->tts_values[column]);
    size += align_up(shapes_[column].size_of(values_[column]), 8);
  }

  std::byte* row = into.take(size);
  store_unaligned(row, size);
  std::memcpy(row + offset_of_value(count), slot->tts_isnull, count);
  size_t end = head_size;
  for (size_t column = 0; column < count; column++) {
    Word value = slot->tts_isnull[column] ? 0 : values_[column];
    if (!slot->tts_isnull[column] && !shapes_[column].by_value) {
      const size_t length = shapes_[column].size_of(value);
      std::memcpy(row + end, varlena_at(value), length);
      value = std::exchange(end, end + align_up(length, 8));
    }
    store_unaligned(row + offset_of_value(column), value);
  }
  return std::bit_cast<Handle>(row);
}

void PackedSource::gather(std::span<const Handle> rows, size_t column, Column& into,
                          Scratch& /*scratch*/) {
  assert(rows.size() <= kBatchSize && column < shapes_.size());
  const size_t null_offset = offset_of_value(shapes_.size()) + column;
  const bool by_value = shapes_[column].by_value;
  into.has_nulls = false;
  for (size_t at = 0; at < rows.size(); at++) {
    const auto* row = std::bit_cast<const std::byte*>(rows[at]);
    into.nulls[at] = row == nullptr || row[null_offset] != std::byte{0};
    into.has_nulls |= into.nulls[at];
    if (into.nulls[at]) continue;
    into.values[at] =
        load_unaligned<Word>(row + offset_of_value(column)) + (by_value ? 0 : rows[at]);
  }
}

}  // namespace mmrel
