#include "mmrel/query/rows/records.h"

#include <cassert>

namespace mmrel {

void require_whole_read(size_t got, size_t wanted) {
  if (got == wanted) return;
  ereport(ERROR, errcode(ERRCODE_IO_ERROR), errmsg("could not read from a temporary file"),
          errdetail("Read only %zu of %zu bytes.", got, wanted));
}

RecordLayout::RecordLayout(const Rows& model, const Vector<TypedAttribute>& attributes,
                           Retention retention, MemoryContext context)
    : pointers_(memory_in(context)), pointed_(memory_in(context)), values_(memory_in(context)) {
  for (const auto [attribute, type] : attributes) {
    if (std::ranges::count(values_, attribute, &Value::attribute) > 0) continue;
    const std::optional<Rows::TableColumn> found = model.table_column(attribute);
    // Following pointers into the swap file, in another order, would cost a miss for each row.
    if (!found || retention == Retention::kValues || found->table->is_partly_evicted()) {
      values_.push_back({attribute, TypeShape(type)});
      continue;
    }
    const auto pointer = static_cast<size_t>(
        std::ranges::find(pointers_, found->lane, &Pointer::model_lane) - pointers_.begin());
    if (pointer == pointers_.size()) pointers_.push_back({attribute, found->table, found->lane});
    pointed_.push_back({attribute, pointer, found->column});
  }
  words_ = align_up(null_offset(values_.size()), sizeof(Word)) / sizeof(Word);
}

void RecordLayout::store(Rows& batch, Selection rows, Word* const* records, Scratch& values) const {
  if (rows.empty()) return;
  for (size_t word = 0; word < pointers_.size(); word++) {
    const Handle* pointers = batch.pointers(pointers_[word].attribute);
    rows.for_each([=](size_t row) { records[row][word] = pointers[row]; });
  }
  // The last word has bytes beyond the null flags, which go to temporary files too.
  if (!values_.empty()) rows.for_each([&](size_t row) { records[row][words_ - 1] = 0; });
  for (size_t value = 0; value < values_.size(); value++) {
    const Column& column = batch.column(values_[value].attribute);
    const TypeShape shape = values_[value].shape;
    const size_t word = word_of(value);
    const size_t flag = null_offset(value);
    rows.for_each([&](size_t row) {
      const bool is_null = column.is_null(row);
      reinterpret_cast<bool*>(records[row])[flag] = is_null;
      records[row][word] = is_null ? 0 : shape.retain(column.values[row], values);
    });
  }
}

void RecordLayout::gather(Handles& records, int column, Form /*wanted*/, Column& into,
                          Scratch& /*scratch*/) {
  const size_t word = word_of(column);
  const size_t flag = null_offset(column);
  bool any_null = false;
  for (size_t at = 0; at < records.all.size(); at++) {
    const auto* record = std::bit_cast<const Word*>(records.all[at]);
    any_null |= into.nulls[at] = record == nullptr || reinterpret_cast<const bool*>(record)[flag];
    if (record != nullptr) into.values[at] = record[word];
  }
  into.start();
  into.has_nulls = any_null;
}

// The records' own lane follows those of their tuple pointers.
RecordReader::RecordReader(RecordLayout& layout, Rows& rows) : layout_(layout), rows_(rows) {
  size_t lane = 0;
  for (const RecordLayout::Pointer& pointer : layout.pointers_)
    lane = rows.add_lane(*pointer.table) + 1;
  if (!layout.values_.empty()) lane = rows.add_lane(layout);
  first_lane_ = lane - layout.pointers_.size();
  for (const RecordLayout::Pointed& field : layout.pointed_)
    rows.define_in_lane(field.attribute, first_lane_ + field.pointer, field.column);
  for (size_t value = 0; value < layout.values_.size(); value++)
    rows.define_in_lane(layout.values_[value].attribute, lane, static_cast<int>(value));
}

void RecordReader::point_at(std::span<const Word* const> records) const {
  const size_t pointer_count = layout_.pointers_.size();
  for (size_t word = 0; word < pointer_count; word++) {
    Handle* pointers = rows_.handles(first_lane_ + word);
    for (const Word* record : records) *pointers++ = record != nullptr ? record[word] : kNullRow;
  }
  if (layout_.values_.empty() || records.empty()) return;
  std::memcpy(rows_.handles(first_lane_ + pointer_count), records.data(), records.size_bytes());
}

void RecordReader::point_at_nulls(size_t count) const {
  static constexpr const Word* kNoRecords[kBatchSize] = {};
  point_at({kNoRecords, count});
}

}  // namespace mmrel
