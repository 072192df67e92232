// Makes batches of attributes and expressions out of other batches. Where the expressions' values
// are large, one batch becomes several.
#pragma once

#include "mmrel/query/expr/expression.h"

namespace mmrel {

class Projection {
 public:
  Projection(Evaluator& evaluator, Rows& input);

  void pass_on(Attribute attribute, Attribute of_input) {
    rows_.define_in_origin(attribute, input_, of_input);
  }
  // A numeric is kept as decimals if that form is wanted, and it fits.
  void add(Attribute attribute, Expr* expression, Form wanted = Form::kDatums);
  void add_target_list(const List* targets);

  bool can_fail() const { return can_fail_; }
  Rows& rows() { return rows_; }

  // Must be called when the input has a new batch.
  void start() { next_row_ = 0; }
  void clear() { next_row_ = kBatchSize; }
  // Leaves the next of the input's rows in rows(). False if none is left.
  bool next();
  // Leaves all of the input's rows in rows(), unless that takes too much memory or risks an error.
  bool try_whole_batch();

 private:
  struct Computed {
    Attribute attribute;
    Expression* expression;
    Form wanted;
  };

  size_t project(Caution caution);

  Evaluator& evaluator_;
  Rows& input_;
  Rows rows_;
  Vector<Computed> computed_;
  Slicer slicer_;
  bool can_fail_ = false;
  size_t next_row_ = kBatchSize;
};

}  // namespace mmrel
