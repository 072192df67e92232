// How the values of a row are written in a record's body.
#pragma once

#include <cassert>

#include "mmrel/log/format.h"
#include "mmrel/storage/layout.h"

namespace mmrel {

inline size_t encoded_size(const Layout::Field& field, const Value& value) {
  if (value.is_null()) return 0;
  return field.is_string() ? varint_size(value.size) + value.size : field.size;
}

inline std::byte* put_value(std::byte* out, const Layout::Field& field, const Value& value) {
  if (value.is_null()) return out;
  assert(field.is_string() || value.size == field.size);
  const size_t size = field.is_string() ? value.size : field.size;
  if (field.is_string()) out = put_varint(out, size);
  copy_field(out, value.data, size);
  return out + size;
}

inline Value read_value(ByteReader& reader, const Layout::Field& field) {
  const Bytes bytes = reader.take(field.is_string() ? reader.varint() : field.size);
  return {bytes.data(), bytes.size()};
}

// The body of an open record has a byte for each column.
inline void put_widths(std::byte* out, const Layout& layout) {
  for (size_t column = 0; column < layout.column_count(); column++) {
    out[column] = static_cast<std::byte>(layout.field(column).width);
  }
}

// The body of an insert record.
inline size_t encoded_size(const Layout& layout, std::span<const Value> values) {
  size_t size = (values.size() + 7) / 8;
  for (size_t column = 0; column < values.size(); column++) {
    size += encoded_size(layout.field(column), values[column]);
  }
  return size;
}

inline void put_row(std::byte* nulls, const Layout& layout, std::span<const Value> values) {
  assert(values.size() == layout.column_count());
  std::byte* out = nulls + (values.size() + 7) / 8;
  for (size_t column = 0; column < values.size(); column++) {
    if (column % 8 == 0) nulls[column / 8] = std::byte{0};
    if (values[column].is_null()) nulls[column / 8] |= std::byte{1} << (column % 8);
    out = put_value(out, layout.field(column), values[column]);
  }
}

}  // namespace mmrel
