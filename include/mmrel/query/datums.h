// Conversions between the server's datums and the kernel's words. A Word is a valid datum, but a
// by-value datum becomes a Word only once it is sign-extended.
#pragma once

#include <cassert>

#include "mmrel/access/value_references.h"
#include "mmrel/kernel/decimal.h"
#include "mmrel/kernel/scratch.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/pg/versions.h"
#include "mmrel/storage/string_ref.h"

extern "C" {
#include "access/detoast.h"
#include "datatype/timestamp.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

inline varlena* varlena_at(Word value) { return std::bit_cast<varlena*>(value); }

inline bool is_toasted(Word value) {
  return VARATT_IS_COMPRESSED(varlena_at(value)) || VARATT_IS_EXTERNAL(varlena_at(value));
}

// The bytes of a varlena that is not toasted, without its header.
inline Bytes plain_payload_of(Word value) {
  const varlena* plain = varlena_at(value);
  assert(!is_toasted(value));
  if (VARATT_IS_1B(plain)) [[likely]]
    return {std::bit_cast<const std::byte*>(value + VARHDRSZ_SHORT),
            VARSIZE_1B(plain) - VARHDRSZ_SHORT};
  return {std::bit_cast<const std::byte*>(value + VARHDRSZ), VARSIZE_4B(plain) - VARHDRSZ};
}

// Allocates. The result can be read as far as a Column's values can.
Word detoast(Word value);

// Allocates if the value is toasted.
inline Bytes payload_of(Word value) {
  return plain_payload_of(is_toasted(value) ? detoast(value) : value);
}

// A varlena whose payload is still to be written. That may be done a word at a time, since there is
// room for at least one.
struct NewVarlena {
  NewVarlena(size_t size, Scratch& scratch) {
    const bool is_short = size + VARHDRSZ_SHORT <= VARATT_SHORT_MAX;
    const size_t header = is_short ? VARHDRSZ_SHORT : VARHDRSZ;
    std::byte* start = scratch.take(header + std::max(size, sizeof(Word)));
    is_short ? void(SET_VARSIZE_SHORT(start, header + size))
             : void(SET_VARSIZE(start, header + size));
    value = std::bit_cast<Word>(start);
    payload = start + header;
  }

  Word value;
  std::byte* payload;
};

inline Word varlena_of(Bytes payload, Scratch& scratch) {
  const NewVarlena made(payload.size(), scratch);
  if (!payload.empty()) std::memcpy(made.payload, payload.data(), payload.size());
  return made.value;
}

inline Word numeric_of(WideDecimal number, Scratch& scratch) {
  std::byte* start = scratch.take(VARHDRSZ_SHORT + kLongestDecimal);
  SET_VARSIZE_SHORT(start, VARHDRSZ_SHORT + write_decimal(number, start + VARHDRSZ_SHORT));
  return std::bit_cast<Word>(start);
}

// A numeric of a column in either form. Nothing if it does not fit.
inline std::optional<WideDecimal> wide_decimal_at(const Column& column, size_t row) {
  if (column.form == Form::kDecimals) {
    const Decimal number = decimal_at(column, row);
    return WideDecimal{number.units, number.scale};
  }
  const Word value = column.values[row];
  return is_toasted(value) ? std::nullopt : read_wide_decimal(plain_payload_of(value));
}

// What orders intervals: their microseconds, with 30 days to a month.
inline __int128 length_of_interval(const Interval& span) {
  return __int128{int64_t{span.month} * DAYS_PER_MONTH + span.day} * USECS_PER_DAY + span.time;
}

// These convert some rows of a column of numerics. The first fails if one of them does not fit.
bool convert_to_decimals(const Column& datums, Selection rows, Column& into);
void convert_to_datums(const Column& decimals, Selection rows, Column& into, Scratch& scratch);

inline Column& new_column(MemoryContext context) { return *array_in<Column>(context, 1); }

// A column that takes its memory when it is first used, which keeps small queries cheap to start.
class LazyColumn {
 public:
  Column& in(MemoryContext context) {
    return column_ != nullptr ? *column_ : *(column_ = &new_column(context));
  }

 private:
  Column* column_ = nullptr;
};

// A type's typlen and typbyval.
struct TypeShape {
  TypeShape() = default;
  explicit TypeShape(Oid type) { get_typlenbyval(type, &length, &by_value); }
  TypeShape(int16 its_length, bool is_by_value) : length(its_length), by_value(is_by_value) {
    assert(!by_value || (length > 0 && length <= int16{sizeof(Word)}));
  }

  Word word_of(Datum datum) const {
    const int unused = by_value ? 64 - 8 * length : 0;
    return static_cast<Word>(static_cast<int64_t>(datum << unused) >> unused);
  }

  // The size of a by-reference value.
  size_t size_of(Word value) const {
    assert(!by_value);
    return length == -1 ? VARSIZE_ANY(varlena_at(value)) : datumGetSize(value, false, length);
  }

  // Makes a value for a Column out of a datum from the server. It resolves an expanded or indirect
  // TOAST pointer, since the memory behind that may be freed. A table's large value is pinned, and
  // stays where it is. May allocate.
  Word adopt(Datum datum, Scratch& into) const {
    if (by_value) return word_of(datum);
    if (length == -1 && VARATT_IS_EXTERNAL(varlena_at(datum)) &&
        !VARATT_IS_EXTERNAL_ONDISK(varlena_at(datum))) {
      if (const varlena* large = referenced_value(varlena_at(datum))) return PointerGetDatum(large);
      datum = PointerGetDatum(detoast_external_attr(varlena_at(datum)));
    }
    return std::bit_cast<Word>(into.copy(varlena_at(datum), size_of(datum)));
  }

  // Makes a Column's value outlast its batch. A table's large value needs no copy, because the
  // query's snapshot keeps it.
  Word retain(Word value, Scratch& into) const {
    if (by_value) return value;
    const size_t size = size_of(value);
    if (stays_in_place(value, size)) return value;
    return std::bit_cast<Word>(into.copy(varlena_at(value), size));
  }

  static bool stays_in_place(Word value, size_t size) {
    return size > StringRef::kLongestInHeap && shared_arena().contains(varlena_at(value));
  }

  int16 length = 0;
  bool by_value = false;
};

// Resets the memory context, and returns work(), run in that context.
template <typename Function>
auto in_fresh_memory(MemoryContext memory, Function work) {
  if (!memory->isReset) MemoryContextReset(memory);
  MemoryContext outer = MemoryContextSwitchTo(memory);
  const auto result = work();
  MemoryContextSwitchTo(outer);
  return result;
}

// A batch ends early once the values that were made for it take this many bytes.
inline constexpr size_t kMostBatchBytes = size_t{512} * 1024;

}  // namespace mmrel
