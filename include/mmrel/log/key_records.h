// Encodes and decodes the bodies of the records about key sets.
#pragma once

#include <cassert>

#include "mmrel/log/format.h"
#include "mmrel/storage/key_set.h"

namespace mmrel {

// A key set's declaration, which has the same form in the log and in the directory.
inline size_t encoded_size(const KeyShape& shape) {
  return varint_size(static_cast<uint64_t>(shape.id)) + varint_size(shape.index) + 1 +
         shape.widths().size();
}

inline std::byte* put_shape(std::byte* out, const KeyShape& shape) {
  assert(shape.id != KeySetId::kNone);
  out = put_varint(put_varint(out, static_cast<uint64_t>(shape.id)), shape.index);
  out = put_varint(out, shape.widths().size());
  return std::ranges::copy(std::as_bytes(shape.widths()), out).out;
}

// Nothing if it is malformed.
inline std::optional<KeyShape> read_shape(ByteReader& reader) {
  const KeySetId id{reader.varint()};
  const auto index = static_cast<uint32_t>(reader.varint());
  const Bytes bytes = reader.take(reader.varint());
  const std::span widths(reinterpret_cast<const Width*>(bytes.data()), bytes.size());
  if (reader.failed() || id == KeySetId::kNone || widths.size() > kMaxKeyColumns ||
      std::ranges::any_of(widths, [](Width width) { return width > Width::kWidest; })) {
    return std::nullopt;
  }
  return KeyShape(id, widths, index);
}

// A key record.
inline size_t encoded_size(KeySetId id, std::span<const Value> key) {
  size_t size = varint_size(static_cast<uint64_t>(id));
  for (const Value& value : key) size += varint_size(value.size + 1) + value.size;
  return size;
}

inline void put_key(std::byte* out, KeySetId id, std::span<const Value> key) {
  assert(key.size() <= kMaxKeyColumns);
  out = put_varint(out, static_cast<uint64_t>(id));
  for (const Value& value : key) {
    assert(!value.is_null() || value.size == 0);
    out =
        std::copy_n(value.data, value.size, put_varint(out, value.is_null() ? 0 : value.size + 1));
  }
}

// Reads the rest of a key record, after the set's id. False unless it is exactly one key of this
// shape.
inline bool read_key(ByteReader& reader, const KeyShape& shape, Value* key) {
  for (const Width width : shape.widths()) {
    const uint64_t head = reader.varint();
    if (head == 0) {
      *key++ = {};
      continue;
    }
    const Bytes bytes = reader.take(head - 1);
    if (width != Width::kVariable && bytes.size() != static_cast<size_t>(width)) return false;
    *key++ = {bytes.data(), bytes.size()};
  }
  return !reader.failed() && reader.empty();
}

}  // namespace mmrel
