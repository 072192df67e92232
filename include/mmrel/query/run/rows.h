// A batch of rows, as one plan node sees it. Columns are gathered when they are first asked for.
#pragma once

#include <cassert>

#include "mmrel/query/run/source.h"

namespace mmrel {

// A position in a node's scan tuple, numbered from 0.
using Attribute = size_t;
inline Attribute attribute_of(const Var& column) {
  assert(column.varattno > 0);
  return column.varattno - 1;
}

// The attributes that an expression, or a list of them, reads.
std::span<const Attribute> attributes_in(void* expression);

// Which rows of a batch are still wanted.
struct RowFlags {
  void set_all() { std::ranges::fill(of, true); }
  bool any(size_t count) const { return std::memchr(of, 1, count) != nullptr; }

  bool of[kBatchSize];
};

// A word for each row of a batch, zeroed because the vector kernels may read past the last row.
inline Word* new_words(MemoryContext context) {
  return static_cast<Word*>(MemoryContextAllocZero(context, kBatchSize * sizeof(Word)));
}

inline Column& new_column(MemoryContext context) {
  return *static_cast<Column*>(MemoryContextAllocZero(context, sizeof(Column)));
}

class Rows {
 public:
  // The handles of the rows in one source. A scan has one lane, and a join has the lanes of both
  // its inputs.
  struct Lane {
    Source* source;
    Handle* handles;
    bool is_prepared = false;
  };

  // Where an attribute's values are: a lane, and a column of that lane's source.
  struct Field {
    size_t lane;
    size_t column;
  };

  // Lanes and fields are added before the first batch.
  Rows(MemoryContext context, size_t attribute_count);
  // Returns the lane's number. If `handles` is null, the lane gets an array of its own.
  size_t add_lane(Source& source, Handle* handles = nullptr);
  void set_field(Attribute attribute, Field field) {
    assert(attribute < attributes_.size() && field.lane < lanes_.size());
    attributes_[attribute].field = field;
  }
  // Registers an array with a word for each row, which keep() compacts along with the handles.
  void set_side_array(Word* words) { side_array_ = words; }

  std::span<const Lane> lanes() const { return {lanes_.data(), lanes_.size()}; }
  Field field(Attribute attribute) const { return attributes_[attribute].field; }

  // Starts a new batch. The caller has stored its handles in the lanes.
  void start(size_t count);
  size_t size() const { return size_; }
  // Drops the rows whose flag is false. Columns that were fetched before are then stale, and have
  // to be asked for again.
  void keep(const RowFlags& flags);

  // A column, and memory from the scratch, last until the next batch.
  const Column& column(Attribute attribute) {
    assert(attribute < attributes_.size());
    const Cached& cached = attributes_[attribute];
    return cached.batch == batch_ ? *cached.column : gather(attribute);
  }
  Scratch& scratch() { return scratch_; }

  void load(size_t row, std::span<const Attribute> attributes, TupleTableSlot* slot) {
    assert(row < size_);
    for (const Attribute attribute : attributes) {
      const Column& values = column(attribute);
      slot->tts_values[attribute] = values.values[row];
      slot->tts_isnull[attribute] = values.nulls[row];
    }
  }

 private:
  struct Cached {
    Field field = {};
    Column* column = nullptr;
    uint64_t batch = 0;
  };

  const Column& gather(Attribute attribute);

  MemoryContext context_;
  Vector<Lane> lanes_;
  Vector<Cached> attributes_;
  Word* side_array_ = nullptr;
  Scratch scratch_;
  size_t size_ = 0;
  // Advances whenever the rows change, which invalidates the cached columns.
  uint64_t batch_ = 1;
};

}  // namespace mmrel
