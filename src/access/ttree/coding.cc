#include "mmrel/access/ttree/coding.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/fmgroids.h"
#include "utils/uuid.h"
}

namespace mmrel {
namespace {

constinit const Pivot kEmptyPivot;

unsigned bits_of(Coding coding) {
  switch (coding) {
    case Coding::kInt16:
      return 16;
    case Coding::kInt32:
      return 32;
    default:
      return 64;
  }
}

std::optional<Code> code_of_integer(int64_t value, Coding column) {
  const unsigned bits = bits_of(column);
  const int64_t high_bits = value >> (bits - 1);
  if (high_bits != 0 && high_bits != -1) return std::nullopt;
  return Code{code_of_signed(value, bits), bits, Precision::kExact};
}

// Returns use(bytes), for the bytes that the string is ordered by.
template <typename Use>
auto with_bytes_of(Datum datum, Coding coding, Use use) {
  if (coding == Coding::kName) {
    const char* name = DatumGetCString(datum);
    return use(std::as_bytes(std::span(name, strlen(name))));
  }
  auto* stored = reinterpret_cast<varlena*>(DatumGetPointer(datum));
  varlena* plain = VARATT_IS_COMPRESSED(stored) || VARATT_IS_EXTERNAL(stored)
                       ? pg_detoast_datum_packed(stored)
                       : stored;
  Bytes bytes(reinterpret_cast<const std::byte*>(VARDATA_ANY(plain)), VARSIZE_ANY_EXHDR(plain));
  if (coding == Coding::kPaddedText) bytes = without_padding(bytes);
  const auto result = use(bytes);
  if (plain != stored) pfree(plain);
  return result;
}

[[gnu::noinline]] std::optional<Code> code_of_string(const Coder& coder, Datum datum, Coding as) {
  assert(is_string(as));
  if (coder.pivot != nullptr && !coder.pivot->is_chosen()) return std::nullopt;
  const Pivot& pivot = coder.pivot != nullptr ? *coder.pivot : kEmptyPivot;
  return with_bytes_of(datum, as, [&](Bytes bytes) {
    return pivot.code_of(bytes, as == Coding::kBytea ? ZeroBytes::kPossible : ZeroBytes::kNone);
  });
}

Coding if_ordered_by_bytes(Oid collation, Coding coding) {
  return OidIsValid(collation) && orders_by_bytes(collation) ? coding : Coding::kNone;
}

}  // namespace

Coding coding_of(Oid function, Oid collation) {
  switch (function) {
    case F_BTBOOLCMP:
      return Coding::kBool;
    case F_BTINT2CMP:
    case F_BTINT42CMP:
    case F_BTINT82CMP:
      return Coding::kInt16;
    case F_BTINT4CMP:
    case F_BTINT24CMP:
    case F_BTINT84CMP:
    case F_DATE_CMP:
      return Coding::kInt32;
    case F_BTINT8CMP:
    case F_BTINT28CMP:
    case F_BTINT48CMP:
    case F_TIME_CMP:
    case F_TIMESTAMP_CMP:
    case F_TIMESTAMPTZ_CMP:
    case F_CASH_CMP:
      return Coding::kInt64;
    case F_BTOIDCMP:
      return Coding::kOid;
    case F_BTFLOAT4CMP:
    case F_BTFLOAT84CMP:
      return Coding::kFloat4;
    case F_BTFLOAT8CMP:
    case F_BTFLOAT48CMP:
      return Coding::kFloat8;
    case F_UUID_CMP:
      return Coding::kUuid;
    case F_BYTEACMP:
      return Coding::kBytea;
    case F_BTTEXT_PATTERN_CMP:
      return Coding::kText;
    case F_BTBPCHAR_PATTERN_CMP:
      return Coding::kPaddedText;
    case F_BTTEXTCMP:
    case F_BTNAMETEXTCMP:
      return if_ordered_by_bytes(collation, Coding::kText);
    case F_BPCHARCMP:
      return if_ordered_by_bytes(collation, Coding::kPaddedText);
    case F_BTNAMECMP:
    case F_BTTEXTNAMECMP:
      return if_ordered_by_bytes(collation, Coding::kName);
    default:
      return Coding::kNone;
  }
}

Coding coding_of(const ColumnSortSupport& quick, Oid function) {
  if (quick.has_unsigned_abbreviations()) return Coding::kAbbreviated;
  return quick.has_abbreviations() && function == F_NUMERIC_CMP ? Coding::kNumeric : Coding::kNone;
}

std::optional<Code> Coder::code_of(Datum datum, Coding as) const {
  assert(is_safe_under_latch(as) || !lock_order::holds_latch());
  using enum Precision;
  switch (as) {
    case Coding::kNone:
      return std::nullopt;
    case Coding::kBool:
      return Code{code_of_unsigned(DatumGetBool(datum) ? 2 : 1, 8), 8, kExact};
    case Coding::kInt16:
      return code_of_integer(DatumGetInt16(datum), coding);
    case Coding::kInt32:
      return code_of_integer(DatumGetInt32(datum), coding);
    case Coding::kInt64:
      return code_of_integer(DatumGetInt64(datum), coding);
    case Coding::kOid:
      return Code{code_of_unsigned(DatumGetObjectId(datum), 32), 32, kExact};
    case Coding::kFloat4:
      return Code{code_of_float(DatumGetFloat4(datum)), 64, kExact};
    case Coding::kFloat8:
      return Code{code_of_float(DatumGetFloat8(datum)), 64, kExact};
    case Coding::kUuid:
      return Code{code_of_bytes(std::as_bytes(std::span(DatumGetUUIDP(datum)->data))), 64,
                  kPartial};
    case Coding::kAbbreviated:
      assert(quick != nullptr);
      return Code{quick->abbreviate(datum), 64, kPartial};
    case Coding::kNumeric:
      assert(quick != nullptr);
      return Code{quick->abbreviate_numeric(datum), 64, kPartial};
    default:
      return code_of_string(*this, datum, as);
  }
}

void Coder::offer_as_pivot(Datum datum) const {
  assert(is_string(coding) && pivot != nullptr);
  with_bytes_of(datum, coding, [&](Bytes bytes) {
    pivot->choose(bytes);
    return true;
  });
}

}  // namespace mmrel
