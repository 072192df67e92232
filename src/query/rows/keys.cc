#include "mmrel/query/rows/keys.h"

#include <cassert>

#include "mmrel/query/operators.h"

namespace mmrel {
namespace {

constexpr Word kImageOfNull = 0x6e756c6c'6e756c6c;

}  // namespace

KeyType::KeyType(Oid type, Oid equality, Oid collation, Operand operand, MemoryContext row_memory)
    : shape_(type),
      row_memory_(row_memory),
      equality_operator_(equality),
      collation_(collation),
      operand_(operand) {
  const Oid function = get_opcode(equality);
  const std::optional<Comparison> known = comparison_of(equality, collation);
  switch (known ? known->domain : Domain::kDateAndTimestamp) {
    case Domain::kInteger:
    case Domain::kWord:
      set_kind(Kind::kWord);
      break;
    case Domain::kFloat:
      set_kind(shape_.length == sizeof(float) ? Kind::kFloat4 : Kind::kFloat8);
      break;
    case Domain::kBytes:
      set_kind(Kind::kBytes);
      break;
    case Domain::kPaddedText:
      set_kind(Kind::kPaddedText);
      break;
    case Domain::kUuid:
      set_kind(Kind::kFixedBytes);
      break;
    case Domain::kNumeric:
    case Domain::kDateAndTimestamp:
      set_kind(known && known->domain == Domain::kNumeric ? Kind::kNumeric : Kind::kOther);
      fmgr_info(function, &equality_);
  }
}

KeyType::KeyType(Oid type, MemoryContext row_memory) : shape_(type), row_memory_(row_memory) {
  if (shape_.by_value) {
    set_kind(Kind::kWord);
  } else {
    set_kind(shape_.length == -1 ? Kind::kBytes : Kind::kFixedBytes);
  }
}

void KeyType::set_kind(Kind kind) {
  kind_ = kind;
  inexact_bit_ =
      kind == Kind::kWord || kind == Kind::kFloat4 || kind == Kind::kFloat8 ? 0 : kTopBit;
}

// Allocates if the value is toasted.
Bytes KeyType::bytes_of(Word value) const {
  if (kind_ == Kind::kFixedBytes)
    return {std::bit_cast<const std::byte*>(value), shape_.size_of(value)};
  return kind_ == Kind::kPaddedText ? trim_padding(payload_of(value)) : payload_of(value);
}

Word KeyType::image_of_bytes(Word value) const {
  const Bytes bytes = bytes_of(value);
  if (kind_ == Kind::kNumeric) {
    const Word code = order_code_of_numeric(bytes);
    return code % 2 == 0 ? code : hash_of_numeric(bytes) | kTopBit;
  }
  return bytes.size() < sizeof(Word) ? first_word_of(bytes) | bytes.size() << 56
                                     : hash_of_bytes(bytes) | kTopBit;
}

bool KeyType::read_images(const Column& column, Selection rows, Word* images) {
  assert(column.form == Form::kDatums);
  Word any = 0;
  const auto read = [&](auto image_of) {
    rows.for_each([&](size_t row) { any |= images[row] = image_of(column.values[row]); });
  };
  const auto image_of_varlena = [&](Word value) {
    return is_toasted(value) ? in_fresh_memory(row_memory_, [&] { return image_of_bytes(value); })
                             : image_of_bytes(value);
  };
  switch (kind_) {
    case Kind::kWord:
      read([](Word value) { return value; });
      break;
    case Kind::kFloat4:
      read([](Word value) { return rank_of(DatumGetFloat4(value)); });
      break;
    case Kind::kFloat8:
      read([](Word value) { return rank_of(std::bit_cast<double>(value)); });
      break;
    case Kind::kBytes:
      // A header of one byte is twice the size with the header, plus one.
      read([&](Word value) {
        const size_t size = *std::bit_cast<const uint8_t*>(value) - 3U;
        if ((size & ~size_t{14}) != 0) return image_of_varlena(value);
        return (load_unaligned<Word>(std::bit_cast<const std::byte*>(value + 1)) &
                ~(UINT64_MAX << 4 * size)) |
               size << 55;
      });
      break;
    case Kind::kNumeric:
    case Kind::kPaddedText:
      read(image_of_varlena);
      break;
    case Kind::kFixedBytes:
      read([&](Word value) { return image_of_bytes(value); });
      break;
    case Kind::kOther:
      if (hash_.fn_addr == nullptr) {
        Oid left = InvalidOid;
        Oid right = InvalidOid;
        if (!get_op_hash_functions(equality_operator_, &left, &right))
          elog(ERROR, "could not find hash function for hash operator %u", equality_operator_);
        fmgr_info_cxt(operand_ == Operand::kLeft ? left : right, &hash_, equality_.fn_mcxt);
      }
      for (const size_t row : rows) {
        any = images[row] =
            kTopBit | in_fresh_memory(row_memory_, [&] {
              return DatumGetUInt32(FunctionCall1Coll(&hash_, collation_, column.values[row]));
            });
      }
  }
  return is_exact(any);
}

bool KeyType::same_contents(Word a, Word b) {
  if (kind_ == Kind::kFloat4) return rank_of(DatumGetFloat4(a)) == rank_of(DatumGetFloat4(b));
  if (kind_ == Kind::kFloat8) return rank_of(DatumGetFloat8(a)) == rank_of(DatumGetFloat8(b));
  return in_fresh_memory(row_memory_, [&] {
    if (kind_ != Kind::kOther && same_text(bytes_of(a), bytes_of(b))) return true;
    if (kind_ == Kind::kNumeric &&
        order_code_of_numeric(bytes_of(a)) != order_code_of_numeric(bytes_of(b))) {
      return false;
    }
    return equality_.fn_addr != nullptr &&
           DatumGetBool(FunctionCall2Coll(&equality_, collation_, a, b));
  });
}

void Keys::read(std::span<const Column* const> columns, Selection rows) {
  assert(columns.size() == keys_.size());
  for (size_t key = 0; key < keys_.size(); key++) keys_[key].column = columns[key];
  encode(rows);
}

void Keys::read(Rows& batch, Attributes attributes, Selection rows) {
  assert(attributes.size() == keys_.size());
  for (size_t key = 0; key < keys_.size(); key++)
    keys_[key].column = &batch.column(attributes[key]);
  encode(rows);
}

void Keys::encode(Selection rows) {
  if (codes_ == nullptr) codes_ = array_in<Word>(context_, kBatchSize);
  Word* const codes = codes_;
  if (keys_.empty()) rows.for_each([=](size_t row) { codes[row] = 0; });
  for (Key& key : keys_) {
    const Column& column = *key.column;
    key.images = column.values;
    key.are_exact = true;
    if (!key.type->is_word() || column.has_nulls) {
      if (key.storage == nullptr) key.storage = array_in<Word>(context_, kBatchSize);
      key.images = key.storage;
      if (column.has_nulls) rows.for_each([&](size_t row) { key.storage[row] = kImageOfNull; });
      BatchRow present[kBatchSize];
      key.are_exact =
          key.type->read_images(column, rows.without_nulls(column, present), key.storage);
    }
    const Word* images = key.images;
    if (&key == keys_.data()) {
      rows.for_each([=](size_t row) { codes[row] = code_of_word(images[row]); });
    } else {
      rows.for_each([=](size_t row) { codes[row] = extend_code(codes[row], images[row]); });
    }
  }
}

Selection Keys::without_nulls(Selection rows, BatchRow* into) const {
  for (const Key& key : keys_) rows = rows.without_nulls(*key.column, into);
  return rows;
}

// As in the server, a key is compared only where the later keys are equal, which tend to differ
// first.
Selection KeyChanges::find(Rows& batch, BatchRow* into) {
  assert(batch.size() > 0);
  BatchRow unchanged[kBatchSize];
  Selection alike = batch.all().subspan(1);
  bool starts_alike = has_previous_;
  for (size_t left = keys_.size(); left > 0; left--) {
    const Key& key = keys_[left - 1];
    const Column& column = batch.column(key.attribute);
    KeyType& type = *key.type;
    const auto is_same = [&](size_t row, NullableDatum other) {
      if (column.is_null(row) || other.isnull) return column.is_null(row) && other.isnull;
      return type.same(other.value, column.values[row]);
    };
    starts_alike = starts_alike && is_same(0, key.previous);
    if (type.is_word() && !column.has_nulls) {
      alike = alike.where(unchanged,
                          [&](size_t row) { return column.values[row] == column.values[row - 1]; });
    } else {
      alike = alike.where(unchanged, [&](size_t row) {
        return is_same(row, {column.values[row - 1], column.is_null(row - 1)});
      });
    }
  }

  memory_.clear();
  has_previous_ = true;
  const size_t last = batch.size() - 1;
  for (Key& key : keys_) {
    const Column& column = batch.column(key.attribute);
    key.previous = {0, column.is_null(last)};
    if (!key.previous.isnull)
      key.previous.value = key.type->shape().retain(column.values[last], memory_);
  }
  return Selection(batch.all().subspan(starts_alike ? 1 : 0)).without(alike, into);
}

}  // namespace mmrel
