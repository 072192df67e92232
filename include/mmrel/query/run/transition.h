// An aggregator with the attributes of a node's input that it reads.
#pragma once

#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/query/run/input.h"

namespace mmrel {

class Transition {
 public:
  // `filter` is the condition of a FILTER clause, or null.
  Transition(const AggregatorSpec& spec, Expr* filter, Input& input);

  Aggregator& aggregator() const { return aggregator_; }
  // The arguments, and then the filter.
  const Vector<TypedAttribute>& attributes() const { return attributes_; }

  void add(Rows& batch, Selection rows, States states) {
    BatchRow storage[kBatchSize];
    rows = fetch(batch, rows, storage);
    if (!rows.empty()) aggregator_.add({columns_.data(), columns_.size()}, rows, states);
  }
  bool remove(Rows& batch, Selection rows, std::byte* state) {
    BatchRow storage[kBatchSize];
    rows = fetch(batch, rows, storage);
    return rows.empty() || aggregator_.remove({columns_.data(), columns_.size()}, rows, state);
  }

 private:
  Form form_of(const TypedAttribute& argument) const {
    return argument.type == NUMERICOID ? form_ : Form::kDatums;
  }

  Selection fetch(Rows& batch, Selection rows, BatchRow* storage) {
    if (attributes_.size() > columns_.size())
      rows = rows.where_true(batch.column(attributes_.back().attribute), storage);
    for (size_t at = 0; at < columns_.size() && !rows.empty(); at++)
      columns_[at] = &batch.column(attributes_[at].attribute, form_of(attributes_[at]));
    return rows;
  }

  Aggregator& aggregator_;
  Form form_;
  Vector<TypedAttribute> attributes_;
  Vector<const Column*> columns_;
};

}  // namespace mmrel
