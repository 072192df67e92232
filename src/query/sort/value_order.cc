#include "mmrel/query/sort/value_order.h"

namespace mmrel {
namespace {

constexpr Word kSignBit = Word{1} << 63;

}  // namespace

ValueOrder::Kind ValueOrder::kind_of(Oid order_operator) {
  Oid type = InvalidOid;
  Oid right = InvalidOid;
  op_input_types(order_operator, &type, &right);
  const std::string_view name = get_opname(order_operator);
  if (order_operator >= FirstGenbkiObjectId || (name != "<" && name != ">")) return Kind::kOther;
  switch (type) {
    case BOOLOID:
    case DATEOID:
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case MONEYOID:
    case TIMEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
      return Kind::kInteger;
    case FLOAT4OID:
      return Kind::kFloat4;
    case FLOAT8OID:
      return Kind::kFloat8;
    case NUMERICOID:
      return Kind::kNumeric;
    case INTERVALOID:
      return Kind::kInterval;
    case TEXTOID:
      return Kind::kText;
    case BPCHAROID:
      return Kind::kPaddedText;
    case BYTEAOID:
      return Kind::kBytea;
    case UUIDOID:
      return Kind::kUuid;
    default:
      return Kind::kOther;
  }
}

// The server's comparison is looked up at first need, since that raises an error if the collation
// is unknown.
ValueOrder::ValueOrder(Oid order_operator, Oid collation)
    : kind_(kind_of(order_operator)),
      has_collation_(OidIsValid(collation) || kind_ == Kind::kBytea || kind_ == Kind::kUuid),
      text_order_(kind_ == Kind::kText || kind_ == Kind::kPaddedText ? TextOrder(collation)
                                                                     : TextOrder::of_bytes()),
      sign_(kind_ != Kind::kOther && get_opname(order_operator)[0] == '>' ? -1 : 1),
      operator_(order_operator) {
  support_.ssup_cxt = CurrentMemoryContext;
  support_.ssup_collation = collation;
}

// An inexact code is odd.
template <ValueOrder::Kind kKind>
Word ValueOrder::code_of(Word value) {
  if constexpr (kKind == Kind::kInteger) return value ^ kSignBit;
  if constexpr (kKind == Kind::kFloat4) return rank_of(DatumGetFloat4(value)) ^ kSignBit;
  if constexpr (kKind == Kind::kFloat8) return rank_of(std::bit_cast<double>(value)) ^ kSignBit;
  if constexpr (kKind == Kind::kInterval) {
    constexpr int64_t kLongest = int64_t{1} << 61;
    const __int128 length =
        length_of_interval(load_unaligned<Interval>(std::bit_cast<const std::byte*>(value)));
    if (length >= kLongest || length <= -kLongest) return length < 0 ? 1 : UINT64_MAX;
    return static_cast<Word>(2 * static_cast<int64_t>(length)) ^ kSignBit;
  }
  if (!is_toasted(value)) [[likely]]
    return order_code_of_numeric(plain_payload_of(value));
  const Word plain = detoast(value);
  const Word code = order_code_of_numeric(plain_payload_of(plain));
  pfree(varlena_at(plain));
  return code;
}

bool ValueOrder::read_codes(const Column& column, Selection rows, Word* codes) const {
  assert(has_codes() && column.form == Form::kDatums);
  const Word flip = is_descending() ? UINT64_MAX : 0;
  Word any = 0;
  const auto read = [&](auto code) {
    rows.for_each([&](size_t row) {
      const Word ascending = code(column.values[row]);
      any |= ascending;
      codes[row] = ascending ^ flip;
    });
  };
  switch (kind_) {
    case Kind::kInteger:
      read([](Word value) { return code_of<Kind::kInteger>(value); });
      return true;
    case Kind::kFloat4:
      read([](Word value) { return code_of<Kind::kFloat4>(value); });
      return true;
    case Kind::kFloat8:
      read([](Word value) { return code_of<Kind::kFloat8>(value); });
      return true;
    case Kind::kInterval:
      read([](Word value) { return code_of<Kind::kInterval>(value); });
      return any % 2 == 0;
    default:
      read([](Word value) { return code_of<Kind::kNumeric>(value); });
      return any % 2 == 0;
  }
}

int ValueOrder::compare_values(Word a, Word b) {
  const auto by_codes = [&](Word left, Word right) -> std::optional<int> {
    if (left == right && left % 2 != 0 && kind_ >= Kind::kNumeric) return std::nullopt;
    return order_of(left, right);
  };
  std::optional<int> order;
  if (kind_ == Kind::kFloat4) {
    order = by_codes(code_of<Kind::kFloat4>(a), code_of<Kind::kFloat4>(b));
  } else if (kind_ == Kind::kFloat8) {
    order = by_codes(code_of<Kind::kFloat8>(a), code_of<Kind::kFloat8>(b));
  } else if (kind_ == Kind::kNumeric) {
    order = by_codes(code_of<Kind::kNumeric>(a), code_of<Kind::kNumeric>(b));
  } else if (kind_ == Kind::kInterval) {
    order = by_codes(code_of<Kind::kInterval>(a), code_of<Kind::kInterval>(b));
  } else if (is_string() && !is_toasted_string(a) && !is_toasted_string(b)) {
    order = text_order_.compare(bytes_of(a), bytes_of(b));
  }
  if (order) return sign_ * *order;

  if (support_.comparator == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(support_.ssup_cxt);
    PrepareSortSupportFromOrderingOp(operator_, &support_);
    MemoryContextSwitchTo(outer);
  }
  return order_of(ApplySortComparator(a, false, b, false, &support_), 0);
}

}  // namespace mmrel
