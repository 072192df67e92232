#include "mmrel/access/values.h"

#include "mmrel/access/value_references.h"

namespace mmrel {
namespace {

Value values[kMaxColumns];
std::byte short_forms[kMaxColumns * VARATT_SHORT_MAX];
MemoryContext fetched_context = nullptr;

const std::byte* bytes_at(const void* pointer) { return static_cast<const std::byte*>(pointer); }

const varlena* fetch(varlena* pointer) {
  if (const varlena* large = referenced_value(pointer)) return large;
  if (fetched_context == nullptr) {
    // The context ends with the transaction, so that a huge value is not kept for the whole
    // session.
    static MemoryContextCallback forget = {[](void* /*argument*/) { fetched_context = nullptr; },
                                           nullptr, nullptr};
    MemoryContext context = new_context(TopTransactionContext, "mmrel values");
    MemoryContextRegisterResetCallback(context, &forget);
    fetched_context = context;
  }
  MemoryContext outer = MemoryContextSwitchTo(fetched_context);
  const varlena* fetched = detoast_external_attr(pointer);
  MemoryContextSwitchTo(outer);
  return fetched;
}

}  // namespace

// A fixed field is aligned only as far as its width divides. A type that needs more alignment is
// stored as a variable-width value.
Width width_of(TupleDesc descriptor, size_t column) {
  assert(column < static_cast<size_t>(descriptor->natts));
  const FormData_pg_attribute& attribute = *TupleDescAttr(descriptor, static_cast<int>(column));
  const auto length = static_cast<size_t>(attribute.attlen);
  const bool fixed = length <= static_cast<size_t>(Width::kWidest) &&
                     att_align_nominal(length, attribute.attalign) == length;
  return fixed ? static_cast<Width>(length) : Width::kVariable;
}

std::span<const Width> widths_of(TupleDesc descriptor, size_t count, Width* widths) {
  for (size_t column = 0; column < count; column++) widths[column] = width_of(descriptor, column);
  return {widths, count};
}

std::span<const Value> values_of(TupleDesc descriptor, size_t count, const Datum* datums,
                                 const bool* nulls) {
  assert(count <= kMaxColumns);
  if (fetched_context != nullptr) MemoryContextDelete(fetched_context);
  std::byte* short_form = short_forms;

  for (size_t column = 0; column < count; column++) {
    const auto& shape = shape_of(descriptor, column);
    if (nulls[column] || shape.attisdropped) {
      values[column] = {};
      continue;
    }
    const void* pointer = DatumGetPointer(datums[column]);
    if (shape.attlen > 0) {
      values[column] = {bytes_at(shape.attbyval ? &datums[column] : pointer),
                        static_cast<size_t>(shape.attlen)};
    } else if (shape.attlen == -2) {
      values[column] = {bytes_at(pointer), strlen(static_cast<const char*>(pointer)) + 1};
    } else {
      if (VARATT_IS_EXTERNAL(pointer)) {
        pointer = fetch(reinterpret_cast<varlena*>(DatumGetPointer(datums[column])));
      }
      values[column] = {bytes_at(pointer), VARSIZE_ANY(pointer)};
      if (is_packable(shape) && VARATT_CAN_MAKE_SHORT(pointer)) {
        const size_t size = VARATT_CONVERTED_SHORT_SIZE(pointer);
        SET_VARSIZE_SHORT(short_form, size);
        std::memcpy(short_form + 1, VARDATA(pointer), size - 1);
        values[column] = {std::exchange(short_form, short_form + size), size};
      }
    }
  }
  return {values, count};
}

}  // namespace mmrel
