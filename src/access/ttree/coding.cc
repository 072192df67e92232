#include "mmrel/access/ttree/coding.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/fmgroids.h"
#include "utils/uuid.h"
}

namespace mmrel {
namespace {

std::optional<Code> code_of_integer(int64_t value, Coding column) {
  const unsigned bits = integer_bits(column);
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

bool add_string(const Coder& coder, NormalizedKey& key, Bytes text, SortDirection direction,
                KeyUse use) {
  assert(coder.collator != nullptr && !lock_order::holds_latch());
  const std::span<std::byte> room = key.room();
  const Bytes weights = room.first(coder.collator->write(text, room));
  Spellings::Found spelling = {std::nullopt, true};
  if (coder.spellings != nullptr && weights.size() < room.size()) {
    spelling = use == KeyUse::kEntry ? Spellings::Found{coder.spellings->admit(weights, text), true}
                                     : coder.spellings->find(weights);
  }
  if (spelling.text) {
    key.add_spelled(weights.size(), coder.collator->compare_fully(text, *spelling.text), direction);
  } else {
    key.add_string(weights.size(),
                   coder.coding == Coding::kBytea ? ZeroBytes::kPossible : ZeroBytes::kNone,
                   coder.collator->precision(), direction);
  }
  return spelling.is_final;
}

Coding if_collated(Oid collation, Coding coding) {
  return Collator::of(collation) != nullptr ? coding : Coding::kNone;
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
      return if_collated(collation, Coding::kText);
    case F_BPCHARCMP:
      return if_collated(collation, Coding::kPaddedText);
    case F_BTNAMECMP:
    case F_BTTEXTNAMECMP:
      return if_collated(collation, Coding::kName);
    default:
      return Coding::kNone;
  }
}

const Collator* collator_of(Oid function, Oid collation) {
  if (is_string(coding_of(function, InvalidOid))) return &Collator::of_bytes();
  return is_string(coding_of(function, collation)) ? Collator::of(collation) : nullptr;
}

Coding coding_of(const ColumnSortSupport& quick, Oid function) {
  if (quick.has_unsigned_abbreviations()) return Coding::kAbbreviated;
  return quick.has_abbreviations() && function == F_NUMERIC_CMP ? Coding::kNumeric : Coding::kNone;
}

std::optional<Code> Coder::code_of(Datum datum, Coding as) const {
  assert(is_safe_under_latch(as) || !lock_order::holds_latch());
  using enum Precision;
  switch (as) {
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
      assert(as == Coding::kNone);
      return std::nullopt;
  }
}

bool Coder::add_to(NormalizedKey& key, Datum datum, Coding as, SortDirection direction,
                   KeyUse use) const {
  if (is_string(as)) {
    return with_bytes_of(datum, as,
                         [&](Bytes text) { return add_string(*this, key, text, direction, use); });
  }
  if (as == Coding::kUuid) {
    key.add_fixed(std::as_bytes(std::span(DatumGetUUIDP(datum)->data)), direction);
  } else if (const std::optional<Code> code = code_of(datum, as)) {
    key.add(*code, direction);
  } else {
    return false;
  }
  return true;
}

std::optional<int> Coder::compare_strings(Datum own, Datum other, Coding as) const {
  assert(collator != nullptr && is_string(as));
  return with_bytes_of(own, coding, [&](Bytes a) {
    return with_bytes_of(other, as, [&](Bytes b) { return collator->compare(a, b); });
  });
}

}  // namespace mmrel
