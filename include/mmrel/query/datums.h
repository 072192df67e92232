// Conversions between the server's datums and the kernel's words. A Word is a valid datum, but a
// by-value datum becomes a Word only once it is sign-extended.
#pragma once

#include <cassert>

#include "mmrel/kernel/decimal.h"
#include "mmrel/kernel/scratch.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "access/detoast.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

inline varlena* varlena_at(Word value) { return std::bit_cast<varlena*>(value); }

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

  // The value with any expanded or indirect TOAST pointer resolved, since the memory behind such a
  // pointer may be freed. May allocate.
  Word flatten(Datum datum) const {
    if (length != -1 || !VARATT_IS_EXTERNAL(varlena_at(datum)) ||
        VARATT_IS_EXTERNAL_ONDISK(varlena_at(datum))) {
      return word_of(datum);
    }
    return PointerGetDatum(detoast_external_attr(varlena_at(datum)));
  }

  // The size of a flattened by-reference value; 0 for a by-value type.
  size_t size_of(Word value) const { return by_value ? 0 : datumGetSize(value, false, length); }

  Word copy(Word value, Scratch& into) const {
    return by_value ? value : std::bit_cast<Word>(into.copy(varlena_at(value), size_of(value)));
  }

  int16 length = 0;
  bool by_value = false;
};

inline bool is_toasted(Word value) {
  return VARATT_IS_COMPRESSED(varlena_at(value)) || VARATT_IS_EXTERNAL(varlena_at(value));
}

// A varlena's bytes without its header. Allocates if the value is toasted.
inline Bytes payload_of(Word value) {
  varlena* plain =
      is_toasted(value) ? pg_detoast_datum_packed(varlena_at(value)) : varlena_at(value);
  return {reinterpret_cast<const std::byte*>(VARDATA_ANY(plain)), VARSIZE_ANY_EXHDR(plain)};
}

// Nothing if the numeric is toasted or does not fit in a Decimal.
inline std::optional<Decimal> decimal_in(Word numeric) {
  return is_toasted(numeric) ? std::nullopt : read_decimal(payload_of(numeric));
}

}  // namespace mmrel
