// Conversions between the server's datums and the engine's values.
#pragma once

#include "mmrel/pg/versions.h"
#include "mmrel/storage/layout.h"

namespace mmrel {

Width width_of(TupleDesc descriptor, size_t column);
// Fills in the widths of the first `count` columns.
std::span<const Width> widths_of(TupleDesc descriptor, size_t count, Width* widths);

// Returns the first `count` datums in stored form: fetched if they were toasted, and with a short
// header if they can have one, so that equal datums mostly have equal bytes. The result is valid
// until the next call, and no longer than the datums.
std::span<const Value> values_of(TupleDesc descriptor, size_t count, const Datum* datums,
                                 const bool* nulls);

inline std::span<const Value> values_of(TupleTableSlot* slot) {
  slot_getallattrs(slot);
  TupleDesc descriptor = slot->tts_tupleDescriptor;
  return values_of(descriptor, descriptor->natts, slot->tts_values, slot->tts_isnull);
}

// If the type is passed by reference, the result points at `data`.
inline Datum datum_of(const std::byte* data, size_t size, bool by_value) {
  if (!by_value) return PointerGetDatum(data);
  if (size == 4) return Int32GetDatum(load_unaligned<int32>(data));
  if (size == 8) return load_unaligned<Datum>(data);
  return size == 2 ? Int16GetDatum(load_unaligned<int16>(data))
                   : CharGetDatum(load_unaligned<char>(data));
}

}  // namespace mmrel
