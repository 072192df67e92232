#include "mmrel/access/index/keys.h"

#include "mmrel/access/index/native.h"

extern "C" {
#include "utils/array.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

TupleDesc key_descriptor(Relation relation, Relation index) {
  const NativeMethod* method = native_counterpart_of(index);
  assert(method != nullptr);
  return method->key_descriptor(relation, index);
}

void KeyBuffer::release() {
  if (!bytes_.empty()) pfree(std::exchange(bytes_, {}).data());
}

bool KeyBuffer::read(const RowIndex& index, KeyRef ref, size_t count) {
  assert(count <= kMaxKeyColumns && !lock_order::holds_latch());
  by_value_ = index.by_value();
  for (;;) {
    const std::optional<size_t> size = index.copy_key(ref, count, bytes_, values_);
    if (!size || *size <= bytes_.size()) return size.has_value();
    make_room(*size);
  }
}

void KeyBuffer::assign(const RowIndex& index, std::span<const Value> values) {
  assert(values.size() <= kMaxKeyColumns && !lock_order::holds_latch());
  by_value_ = index.by_value();
  size_t size = 0;
  for (const Value& value : values) size += align_up(value.size, 8);
  if (size > bytes_.size()) make_room(size);
  std::byte* out = bytes_.data();
  std::ranges::transform(values, values_, [&](const Value& value) -> Value {
    if (value.is_null()) return {};
    std::memcpy(out, value.data, value.size);
    return {std::exchange(out, out + align_up(value.size, 8)), value.size};
  });
}

void KeyBuffer::make_room(size_t size) {
  release();
  const size_t room = std::bit_ceil(size + 64);
  bytes_ = {array_in<std::byte>(context_, room), room};
}

std::span<Datum> elements_of(Datum array) {
  ArrayType* plain = DatumGetArrayTypeP(array);
  int16 length = 0;
  bool by_value = false;
  char alignment = 0;
  get_typlenbyvalalign(ARR_ELEMTYPE(plain), &length, &by_value, &alignment);
  Datum* elements = nullptr;
  bool* nulls = nullptr;
  int total = 0;
  deconstruct_array(plain, ARR_ELEMTYPE(plain), length, by_value, alignment, &elements, &nulls,
                    &total);
  size_t count = 0;
  for (int number = 0; number < total; number++) {
    if (!nulls[number]) elements[count++] = elements[number];
  }
  return {elements, count};
}

}  // namespace mmrel
