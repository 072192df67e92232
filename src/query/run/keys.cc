#include "mmrel/query/run/keys.h"

#include <cassert>

#include "mmrel/kernel/codes.h"

namespace mmrel {
namespace {

// Hashes the digits and the weight, which equal numerics share whatever their stored form and
// display scale.
Word hash_of_numeric(Word value) {
  constexpr unsigned kShortOrSpecial = 0x8000;
  const Bytes stored = payload_of(value);
  const unsigned head = load_unaligned<uint16_t>(stored.data());
  const bool is_long = (head & kShortOrSpecial) == 0;
  const Bytes digits = stored.subspan(is_long ? 4 : 2);
  if (digits.empty()) return 0;
  const unsigned weight = is_long ? load_unaligned<uint16_t>(stored.data() + 2) : head;
  return hash_of_bytes(digits) + weight % 64;
}

}  // namespace

void Keys::add(Expr* expression, Oid equality, Oid collation, Operand operand) {
  Key& key = *keys_.emplace_back(make_in<Key>(evaluator_.context(), evaluator_, expression));
  key.collation = collation;
  const Oid function = get_opcode(equality);
  require_execute(function);
  const std::optional<Comparison> known = comparison_of(equality, collation);
  if (known && (known->domain == Domain::kInteger || has_only_equality(known->domain))) {
    key.domain = known->domain;
    return;
  }
  fmgr_info_cxt(function, &key.equality, evaluator_.context());
  key.is_numeric = known && known->domain == Domain::kNumeric;
  if (key.is_numeric) return;

  Oid left = InvalidOid;
  Oid right = InvalidOid;
  if (!get_op_hash_functions(equality, &left, &right)) {
    elog(ERROR, "could not find hash function for hash operator %u", equality);
  }
  fmgr_info_cxt(operand == Operand::kLeft ? left : right, &key.hash, evaluator_.context());
}

void Keys::read(Rows& rows) {
  RowFlags wanted;
  wanted.set_all();
  for (Key* key : keys_) {
    key->values = &key->expression.evaluate(rows, &wanted);
    if (after_null_ == AfterNull::kStop && key->values->has_nulls && key != keys_.back())
      keep_by_flag(key->values->nulls, rows.size(), false, wanted.of);
  }
}

void Keys::encode(size_t count, Codes& codes) const {
  assert(count <= kBatchSize);
  constexpr Word kHashOfNull = 0x6e756c6c;
  std::fill_n(codes.values, count, 0);
  std::fill_n(codes.has_null, count, false);
  codes.any_null = false;
  for (Key* key : keys_) {
    assert(key->values != nullptr);
    const Column& column = *key->values;
    if (key->is_word() && !column.has_nulls) {
      for (size_t at = 0; at < count; at++) {
        codes.values[at] = extend_code(codes.values[at], column.values[at]);
      }
      continue;
    }
    codes.any_null |= column.has_nulls;
    for (size_t at = 0; at < count; at++) {
      codes.has_null[at] |= column.nulls[at];
      codes.values[at] = extend_code(
          codes.values[at], column.nulls[at] ? kHashOfNull : hash_of(*key, column.values[at]));
    }
  }
}

Word Keys::hash_of(Key& key, Word value) const {
  if (key.is_word()) return value;
  return evaluator_.with_row_memory([&]() -> Word {
    if (key.domain) return hash_of_bytes(equality_bytes(value, *key.domain));
    if (key.is_numeric) return hash_of_numeric(value);
    return DatumGetUInt32(FunctionCall1Coll(&key.hash, key.collation, value));
  });
}

bool Keys::same_contents(Key& key, Word a, Word b) const {
  if (key.is_numeric && !is_toasted(a) && !is_toasted(b) &&
      same_bytes(payload_of(a), payload_of(b))) {
    return true;
  }
  return evaluator_.with_row_memory([&] {
    if (key.domain)
      return same_bytes(equality_bytes(a, *key.domain), equality_bytes(b, *key.domain));
    return DatumGetBool(FunctionCall2Coll(&key.equality, key.collation, a, b));
  });
}

}  // namespace mmrel
