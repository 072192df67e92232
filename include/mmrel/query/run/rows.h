// A batch of rows, as one plan node sees it. Columns are gathered when they are first asked for.
#pragma once

#include "mmrel/query/run/source.h"

namespace mmrel {

// A place in a node's scan tuple, from 0.
using Attribute = size_t;
inline Attribute attribute_of(const Var& column) { return column.varattno - 1; }

// The attributes that an expression, or a list of them, reads.
std::span<const Attribute> attributes_in(void* expression);

// Which rows of a batch are still wanted.
struct Flags {
  void set_all() { std::ranges::fill(of, true); }
  bool any(size_t count) const { return std::memchr(of, 1, count) != nullptr; }

  bool of[kBatchSize];
};

// A word for each row. The vector kernels may read all of them.
inline Word* new_words(MemoryContext context) {
  return static_cast<Word*>(MemoryContextAllocZero(context, kBatchSize * sizeof(Word)));
}

inline Column& new_column(MemoryContext context) {
  return *static_cast<Column*>(MemoryContextAllocZero(context, sizeof(Column)));
}

class Rows {
 public:
  // One source's part of the rows.
  struct Lane {
    Source* source;
    Handle* handles;
    bool is_prepared = false;
  };

  struct Field {
    size_t lane;
    size_t column;
  };

  // Lanes and fields are added while the node starts.
  Rows(MemoryContext context, size_t attribute_count);
  // Without handles, it gets an array of its own. Returns the lane's number.
  size_t add_lane(Source& source, Handle* handles = nullptr);
  void set_field(Attribute attribute, Field field) { attributes_[attribute].field = field; }
  // A word for each row, which stays with the row when others are dropped.
  void set_companion(Word* words) { companion_ = words; }

  std::span<const Lane> lanes() const { return {lanes_.data(), lanes_.size()}; }
  Field field(Attribute attribute) const { return attributes_[attribute].field; }

  // A new batch, whose handles have been stored.
  void start(size_t count);
  size_t size() const { return size_; }
  // Drops the other rows. Columns have to be asked for again.
  void keep(const Flags& flags);

  // What these give lasts until the next batch.
  const Column& column(Attribute attribute) {
    const Cached& cached = attributes_[attribute];
    return cached.batch == batch_ ? *cached.column : gather(attribute);
  }
  Scratch& scratch() { return scratch_; }

  void load(size_t row, std::span<const Attribute> attributes, TupleTableSlot* slot) {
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
  Word* companion_ = nullptr;
  Scratch scratch_;
  size_t size_ = 0;
  uint64_t batch_ = 1;
};

}  // namespace mmrel
