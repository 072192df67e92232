// The keys by which rows are hashed and told apart.
//
// Each value has an *image*, a word that equal values share. Integers, floats, short strings and
// most numerics have exact images, which no other value has. Any other image is a hash, and the
// values themselves have to be compared.
#pragma once

#include <cassert>

#include "mmrel/kernel/text.h"
#include "mmrel/query/rows/rows.h"

namespace mmrel {

// Which operand of its equality operator a key is. A cross-type operator has a hash function for
// each.
enum class Operand : uint8_t { kLeft, kRight };

// Equality for the values of one type.
class KeyType {
 public:
  // `row_memory` is reset by each call that needs the server.
  KeyType(Oid type, Oid equality, Oid collation, Operand operand, MemoryContext row_memory);
  // Values are equal if their bytes are, once they are detoasted.
  KeyType(Oid type, MemoryContext row_memory);

  const TypeShape& shape() const { return shape_; }
  // Whether a value is its own image.
  bool is_word() const { return kind_ == Kind::kWord; }
  // Whether mmrel hashes the values without the server.
  bool is_native() const { return kind_ != Kind::kOther; }
  bool is_exact(Word image) const { return (image & inexact_bit_) == 0; }

  // Stores the images of rows that are not null. Returns whether all are exact.
  bool read_images(const Column& column, Selection rows, Word* images);

  // The values must be of the same type.
  bool same(Word a, Word b) {
    if (a == b && kind_ != Kind::kOther) return true;
    if (kind_ == Kind::kWord) return false;
    if (kind_ == Kind::kBytes && !is_toasted(a) && !is_toasted(b))
      return same_text(plain_payload_of(a), plain_payload_of(b));
    return same_contents(a, b);
  }

 private:
  enum class Kind : uint8_t {
    kWord,
    kFloat4,
    kFloat8,
    kNumeric,
    kBytes,       // a varlena's
    kPaddedText,  // trailing spaces do not count
    kFixedBytes,  // a by-reference value that is no varlena
    kOther,
  };

  static constexpr Word kTopBit = Word{1} << 63;

  void set_kind(Kind kind);
  Word image_of_bytes(Word value) const;
  Bytes bytes_of(Word value) const;
  bool same_contents(Word a, Word b);

  TypeShape shape_;
  Kind kind_ = Kind::kOther;
  Word inexact_bit_ = 0;
  MemoryContext row_memory_;

  // For kOther. The hash function is looked up on first use, since some types have none.
  Oid equality_operator_ = InvalidOid;
  Oid collation_ = InvalidOid;
  Operand operand_ = Operand::kLeft;
  FmgrInfo equality_ = {};
  FmgrInfo hash_ = {};
};

// Several keys, with their images and their combined hash codes for one batch.
class Keys {
 public:
  struct Key {
    KeyType* type;
    const Column* column = nullptr;
    // A null has a fixed image.
    const Word* images = nullptr;
    bool are_exact = false;
    Word* storage = nullptr;
  };

  explicit Keys(MemoryContext context) : context_(context), keys_(memory_in(context)) {}
  void add(KeyType& type) { keys_.push_back({&type}); }

  // For values of another type that have the same images.
  void set_type(size_t key, KeyType& type) { keys_[key].type = &type; }

  size_t size() const { return keys_.size(); }
  const Key& operator[](size_t key) const { return keys_[key]; }

  // Each takes a column for each key, and works out the images and codes of these rows.
  void read(std::span<const Column* const> columns, Selection rows);
  void read(Rows& batch, Attributes attributes, Selection rows);

  const Word* codes() const { return codes_; }
  void set_code(size_t row, Word code) { codes_[row] = code; }
  // Whether, nulls aside, equal codes mean equal keys.
  bool are_codes_exact() const { return keys_.size() == 1 && keys_[0].are_exact; }
  Selection without_nulls(Selection rows, BatchRow* into) const;

 private:
  void encode(Selection rows);

  MemoryContext context_;
  Vector<Key> keys_;
  Word* codes_ = nullptr;
};

// Finds where the keys change in rows that come in order.
class KeyChanges {
 public:
  explicit KeyChanges(MemoryContext context)
      : keys_(memory_in(context)), memory_(memory_in(context)) {}
  void add(Attribute attribute, KeyType& type) { keys_.push_back({attribute, &type}); }

  // The rows that differ from the row before them, which may be the last of the previous batch. The
  // first row after a restart counts as different.
  Selection find(Rows& batch, BatchRow* into);
  void restart() { has_previous_ = false; }

 private:
  struct Key {
    Attribute attribute;
    KeyType* type;
    NullableDatum previous = {};
  };

  Vector<Key> keys_;
  Scratch memory_;
  bool has_previous_ = false;
};

}  // namespace mmrel
