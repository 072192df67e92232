// A batch of rows, as one step of a plan sees it. Columns are fetched when they are first asked
// for.
//
// An attribute has its values in one of three places:
// - in a *lane*, which is a source and a handle for each row;
// - in the *origin*, another batch of which these rows are some, in any order;
// - in a column that the maker of the batch has computed.
// So a join or a filter moves only handles and positions, and no values.
#pragma once

#include <cassert>

#include "mmrel/query/rows/source.h"

namespace mmrel {

// A position in a node's scan tuple or target list, numbered from 0.
using Attribute = size_t;
using Attributes = std::span<const Attribute>;

inline Attribute attribute_of(const Var& column) {
  assert(column.varattno > 0);
  return column.varattno - 1;
}

// The attributes that an expression, or a list of them, reads.
Attributes attributes_in(void* expression);
// The attributes from `first` to below `end`.
Attributes attributes_from(Attribute first, Attribute end);

class Rows {
 public:
  // A column of an mmrel table. Attributes with the same lane belong to the same row.
  struct TableColumn {
    TableSource* table;
    size_t lane;
    int column;
  };

  explicit Rows(MemoryContext context);

  // Lanes and attributes are defined before the first batch.

  size_t add_lane(Source& source);
  void define_in_lane(Attribute attribute, size_t lane, int column);
  // If the origin has tuple pointers for the attribute, these rows have them too. Then every later
  // origin must have them, into the same table.
  void define_in_origin(Attribute attribute, const Rows& origin, Attribute theirs);
  // For origins that differ in their tables.
  void define_in_any_origin(Attribute attribute, Attribute theirs);
  void define_computed(Attribute attribute) { field_for(attribute).lane = kNone; }

  std::optional<TableColumn> table_column(Attribute attribute) const;

  // A batch is made by storing its handles and positions, and then calling one of the next three.

  Handle* handles(size_t lane);
  // The rows' positions in the origin, and in the computed columns.
  BatchRow* positions_to_fill() { return positions_; }
  // Without an origin, the attributes that would be there are null.
  void start(size_t count, Rows* origin = nullptr, size_t first_position = 0);
  void start_at_positions(size_t count, Rows* origin);
  void clear() { start(0); }

  // The column must last as long as the batch.
  void set_computed(Attribute attribute, const Column& column) {
    fields_[attribute].computed = &column;
  }

  size_t size() const { return size_; }
  Selection all() const { return Selection::all(size_); }
  const BatchRow* positions() const { return is_in_place_ ? kEveryRow.data() : positions_; }
  // Drops the other rows. Columns that were fetched before are then stale.
  void keep(Selection rows);

  // A column lasts until the rows change. It comes as datums unless decimals are wanted, which only
  // a numeric can be, and all of them fit.
  const Column& column(Attribute attribute, Form wanted = Form::kDatums) {
    assert(attribute < fields_.size());
    const Fetched& fetched = fields_[attribute].fetched[static_cast<size_t>(wanted)];
    return fetched.epoch == epoch_ ? *fetched.column : fetch(attribute, wanted);
  }
  bool has_fetched(Attribute attribute) const;
  // For an attribute that is a TableColumn.
  const Handle* pointers(Attribute attribute);

  // Memory that lasts until the next batch.
  Scratch& scratch() { return scratch_; }

 private:
  static constexpr size_t kNone = SIZE_MAX;

  struct Lane {
    Source* source;
    // For tuple pointers that come from the origin: its lane when it was defined, and an attribute.
    size_t origin_lane = kNone;
    Attribute origin_attribute = kNone;
    Handle* storage = nullptr;
    Handles current = {};
    uint64_t epoch = 0;
  };

  struct Fetched {
    const Column* column = nullptr;
    uint64_t epoch = 0;
    LazyColumn read;
    LazyColumn converted;
  };

  struct Field {
    size_t lane = kNone;
    int column = 0;
    Attribute origin_attribute = kNone;
    const Column* computed = nullptr;
    Fetched fetched[2] = {};  // by Form
  };

  Field& field_for(Attribute attribute);
  Handles& handles_in(Lane& lane);
  const Column& fetch(Attribute attribute, Form wanted);
  const Column& read(Field& field, Form wanted, LazyColumn& buffer);
  const Column& pick(const Column& whole, LazyColumn& buffer) const;

  MemoryContext context_;
  Vector<Lane> lanes_;
  Vector<Field> fields_;
  Scratch scratch_;
  size_t size_ = 0;
  // Advances whenever the rows change.
  uint64_t epoch_ = 1;
  Rows* origin_ = nullptr;
  // Whether each row's position is its own number. If so, positions_ is not filled in.
  bool is_in_place_ = true;
  BatchRow positions_[kBatchSize];
};

// The columns of some attributes, to be put into a slot one row at a time.
class SlotLoader {
 public:
  SlotLoader(Attributes attributes, MemoryContext context)
      : attributes_(attributes), columns_(array_in<const Column*>(context, attributes.size())) {}

  // Must be called again when the rows have changed.
  void fetch(Rows& rows) {
    for (size_t at = 0; at < attributes_.size(); at++) columns_[at] = &rows.column(attributes_[at]);
  }

  void load(size_t row, TupleTableSlot* slot) const {
    for (size_t at = 0; at < attributes_.size(); at++) {
      slot->tts_values[attributes_[at]] = columns_[at]->values[row];
      slot->tts_isnull[attributes_[at]] = columns_[at]->is_null(row);
    }
  }

  // The same for a slot that leaves the node, in which a large value is a reference.
  void load_for_output(size_t row, TupleTableSlot* slot) const {
    for (size_t at = 0; at < attributes_.size(); at++) {
      const Attribute attribute = attributes_[at];
      const Word value = slot->tts_values[attribute] = columns_[at]->values[row];
      const bool is_null = slot->tts_isnull[attribute] = columns_[at]->is_null(row);
      if (arena_.contains(varlena_at(value)) && !is_null) [[unlikely]]
        slot->tts_values[attribute] =
            reference_if_large(value, slot->tts_tupleDescriptor, attribute);
    }
  }

 private:
  const Arena& arena_ = shared_arena();
  Attributes attributes_;
  const Column** columns_;
};

}  // namespace mmrel
