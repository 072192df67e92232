#include "mmrel/access/ttree/key_order.h"

#include "mmrel/access/values.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/fmgroids.h"
#include "utils/uuid.h"
}

namespace mmrel {
namespace {

// The coding of a comparison function's second argument.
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
    case F_BTTEXT_PATTERN_CMP:
      return Coding::kBytes;
    case F_BTTEXTCMP:
      return OidIsValid(collation) && orders_by_bytes(collation) ? Coding::kBytes : Coding::kNone;
    default:
      return Coding::kNone;
  }
}

uint8_t bits_of(Coding coding) {
  switch (coding) {
    case Coding::kBool:
      return 8;
    case Coding::kInt16:
      return 16;
    case Coding::kInt32:
    case Coding::kOid:
      return 32;
    default:
      return 64;
  }
}

// An integer of a wider type may have no code.
std::optional<uint64_t> code_of_integer(int64_t value, unsigned bits) {
  const int64_t high_bits = value >> (bits - 1);
  if (high_bits != 0 && high_bits != -1) return std::nullopt;
  return code_of_signed(value, bits);
}

uint64_t code_of_varlena(Datum datum) {
  auto* stored = reinterpret_cast<varlena*>(DatumGetPointer(datum));
  varlena* plain = pg_detoast_datum_packed(stored);
  const uint64_t code = code_of_bytes(
      {reinterpret_cast<const std::byte*>(VARDATA_ANY(plain)), VARSIZE_ANY_EXHDR(plain)});
  if (plain != stored) pfree(plain);
  return code;
}

}  // namespace

void KeyBuffer::release() {
  if (!bytes_.empty()) pfree(std::exchange(bytes_, {}).data());
}

bool KeyBuffer::read(const RowIndex& index, FieldRef ref, size_t count) {
  for (;;) {
    const std::optional<size_t> size = index.copy_key(ref, count, bytes_, values_);
    if (!size || *size <= bytes_.size()) return size.has_value();
    release();
    const size_t room = std::bit_ceil(*size + 64);
    bytes_ = {array_in<std::byte>(context_, room), room};
  }
}

KeyOrder::KeyOrder(Relation index) : size_(IndexRelationGetNumberOfKeyAttributes(index)) {
  for (size_t number = 0; number < size_; number++) {
    FmgrInfo* function =
        index_getprocinfo(index, static_cast<AttrNumber>(number + 1), BTORDER_PROC);
    const Oid collation = index->rd_indcollation[number];
    const Coding coding = coding_of(function->fn_oid, collation);
    const int16 options = index->rd_indoption[number];
    columns_[number] = {
        {function, coding},
        collation,
        bits_of(coding),
        shape_of(RelationGetDescr(index), number).attbyval,
        (options & INDOPTION_DESC) != 0 ? SortDirection::kDescending : SortDirection::kAscending,
        (options & INDOPTION_NULLS_FIRST) != 0 ? NullsOrder::kFirst : NullsOrder::kLast};
  }
}

Comparer KeyOrder::comparer(size_t column, FmgrInfo* function) const {
  const bool coded = columns_[column].comparer.coding != Coding::kNone;
  return {function,
          coded ? coding_of(function->fn_oid, columns_[column].collation) : Coding::kNone};
}

Terms KeyOrder::terms_of(const Datum* values, const bool* nulls, Term* terms) const {
  for (size_t column = 0; column < size_; column++) {
    terms[column] = term(column, values[column], nulls[column]);
  }
  return {terms, size_};
}

Terms KeyOrder::terms_of(const KeyBuffer& key, Term* terms) const {
  for (size_t column = 0; column < size_; column++) {
    terms[column] = term(column, datum_in(key, column), key[column].is_null());
  }
  return {terms, size_};
}

PrefixBuilder KeyOrder::prefix_of(Terms terms) const {
  PrefixBuilder prefix;
  for (size_t number = 0; number < terms.size(); number++) {
    const Column& column = columns_[number];
    const Term& term = terms[number];
    if (!prefix.open()) {
      prefix.add_uncoded();
      break;
    }
    if (term.is_null) {
      prefix.add_null(column.nulls);
    } else if (const std::optional<uint64_t> code = code_of(number, term)) {
      const bool partial = term.comparer.coding >= Coding::kUuid;
      prefix.add(*code, column.bits, partial ? Precision::kPartial : Precision::kExact,
                 column.direction);
    } else {
      prefix.add_uncoded();
    }
  }
  return prefix;
}

std::optional<uint64_t> KeyOrder::code_of(size_t column, const Term& term) const {
  const unsigned bits = columns_[column].bits;
  switch (term.comparer.coding) {
    case Coding::kBool:
      return code_of_unsigned(DatumGetBool(term.value) ? 2 : 1, bits);
    case Coding::kInt16:
      return code_of_integer(DatumGetInt16(term.value), bits);
    case Coding::kInt32:
      return code_of_integer(DatumGetInt32(term.value), bits);
    case Coding::kInt64:
      return code_of_integer(DatumGetInt64(term.value), bits);
    case Coding::kOid:
      return code_of_unsigned(DatumGetObjectId(term.value), bits);
    case Coding::kFloat4:
      return code_of_float(DatumGetFloat4(term.value));
    case Coding::kFloat8:
      return code_of_float(DatumGetFloat8(term.value));
    case Coding::kUuid:
      return code_of_bytes(std::as_bytes(std::span(DatumGetUUIDP(term.value)->data)));
    case Coding::kBytes:
      return code_of_varlena(term.value);
    default:
      return std::nullopt;
  }
}

int KeyOrder::compare(size_t column, Datum value, bool is_null, const Term& term) const {
  if (is_null || term.is_null) {
    const int order = static_cast<int>(is_null) - static_cast<int>(term.is_null);
    return has_nulls_first(column) ? -order : order;
  }
  const int32 order = DatumGetInt32(
      FunctionCall2Coll(term.comparer.function, columns_[column].collation, value, term.value));
  const int sign = static_cast<int>(order > 0) - static_cast<int>(order < 0);
  return is_descending(column) ? -sign : sign;
}

int KeyOrder::compare(const KeyBuffer& key, Terms terms) const {
  int order = 0;
  for (size_t column = 0; order == 0 && column < terms.size(); column++) {
    order = compare(column, datum_in(key, column), key[column].is_null(), terms[column]);
  }
  return order;
}

Datum KeyOrder::datum_in(const KeyBuffer& key, size_t column) const {
  const Value& value = key[column];
  return value.is_null() ? 0 : datum_of(value.data, value.size, columns_[column].by_value);
}

}  // namespace mmrel
