// Rows that outlast their batch, as in a hash table or a sort.
//
// A record is a fixed number of words: a tuple pointer for each mmrel table, a word for each other
// attribute, and the null flags of those. By-reference values lie in a scratch beside the records.
#pragma once

#include "mmrel/query/rows/rows.h"

namespace mmrel {

// What a record has of a table's row. Values take more room, but are cheaper to read many times.
enum class Retention : uint8_t { kPointers, kValues };

struct TypedAttribute {
  Attribute attribute;
  Oid type;
};

// As a source, its handles are the addresses of records.
class RecordLayout final : public Source {
 public:
  RecordLayout(const Rows& model, const Vector<TypedAttribute>& attributes, Retention retention,
               MemoryContext context);

  size_t words() const { return words_; }

  // Stores each of the rows at records[row]. The batch must have its attributes where the model has
  // them, or be that of a RecordReader with this layout.
  void store(Rows& batch, Selection rows, Word* const* records, Scratch& values) const;

  // In a file, a record is followed by the size and the bytes of each by-reference value. A table's
  // large value has the size 0, and keeps its address. These two call transfer(bytes, size) for
  // each piece.
  template <typename Transfer>
  void write(const Word* record, Transfer transfer) const {
    transfer(const_cast<Word*>(record), words_ * sizeof(Word));
    for (size_t value = 0; value < values_.size(); value++) {
      if (values_[value].shape.by_value || is_null(record, value)) continue;
      auto size = static_cast<uint32_t>(values_[value].shape.size_of(record[word_of(value)]));
      if (TypeShape::stays_in_place(record[word_of(value)], size)) size = 0;
      transfer(&size, sizeof size);
      if (size > 0) transfer(varlena_at(record[word_of(value)]), size);
    }
  }
  template <typename Transfer>
  void read(Word* record, Scratch& values, Transfer transfer) const {
    transfer(record, words_ * sizeof(Word));
    for (size_t value = 0; value < values_.size(); value++) {
      if (values_[value].shape.by_value || is_null(record, value)) continue;
      uint32_t size = 0;
      transfer(&size, sizeof size);
      if (size == 0) continue;
      record[word_of(value)] = std::bit_cast<Word>(values.take(size));
      transfer(varlena_at(record[word_of(value)]), size);
    }
  }

  void gather(Handles& records, int column, Form wanted, Column& into, Scratch& scratch) override;

 private:
  friend class RecordReader;

  struct Value {
    Attribute attribute;
    TypeShape shape;
  };

  struct Pointed {
    Attribute attribute;
    size_t pointer;
    int column;
  };

  struct Pointer {
    Attribute attribute;  // any one of the table's
    TableSource* table;
    size_t model_lane;
  };

  size_t word_of(size_t value) const { return pointers_.size() + value; }
  size_t null_offset(size_t value) const { return word_of(values_.size()) * sizeof(Word) + value; }
  bool is_null(const Word* record, size_t value) const {
    return reinterpret_cast<const bool*>(record)[null_offset(value)];
  }

  Vector<Pointer> pointers_;
  Vector<Pointed> pointed_;
  Vector<Value> values_;
  size_t words_;
};

// Raises an error unless a read from a temporary file has got all that it asked for.
void require_whole_read(size_t got, size_t wanted);

// Makes records the rows of a batch.
class RecordReader {
 public:
  // Defines the records' attributes in `rows`.
  RecordReader(RecordLayout& layout, Rows& rows);

  // Stores the handles; the caller then starts the batch. A null record is a row of nulls.
  void point_at(std::span<const Word* const> records) const;
  void point_at_nulls(size_t count) const;

 private:
  const RecordLayout& layout_;
  Rows& rows_;
  size_t first_lane_;
};

}  // namespace mmrel
