// A child of one of mmrel's nodes: its batches in the parent's attributes, with any expressions
// that the parent needs of them.
#pragma once

#include "mmrel/query/plan_spec.h"
#include "mmrel/query/rows/records.h"
#include "mmrel/query/run/stream.h"

namespace mmrel {

struct InputKey {
  TypedAttribute column;
  KeyType* type;
};

class Input {
 public:
  // Initializes the parent's next child plan. The child's columns are the parent's attributes from
  // `first` on.
  Input(CustomScanState& parent, Evaluator& evaluator, Attribute first, int flags);

  Attribute first() const { return first_; }
  Attribute end() const { return first_ + list_length(state_.plan->targetlist); }
  double expected_rows() const { return state_.plan->plan_rows; }

  // The next six are for before the first batch.

  // The attribute that has the expression's values: a column, or else a new one.
  TypedAttribute attribute_for(Expr* expression, Form wanted = Form::kDatums);
  Vector<InputKey> keys_for(const KeysSpec& keys);
  // Those of the attributes that are the child's columns.
  Vector<TypedAttribute> columns_among(Attributes attributes) const;
  // Defines the child's columns in a batch whose origin is rows().
  void pass_columns_to(Rows& rows);
  void expect_whole_read() { stream_.expect_whole_read(); }
  // Does nothing unless the keys are all the child's columns. Returns whether they are.
  bool push_filter(KeyFilter& filter, Attributes keys);

  // Leaves the next batch, which is not empty, in rows(). False at the end.
  bool next();
  // Whether next() will return true. It reads ahead the batch that next() will then deliver.
  bool has_next();
  Rows& rows() { return projection_.rows(); }

  // Passes the parent's changed parameters on to the child, at a rescan. Returns whether the
  // child's rows, or the parent's expressions of them, may have changed.
  bool propagate_parameters();
  void restart();

 private:
  struct Computed {
    Expr* expression;
    Attribute attribute;
  };

  Evaluator& evaluator_;
  Attribute first_;
  PlanState& state_;
  Stream& stream_;
  // The stream's rows in the parent's attributes, unless those are the same.
  Rows* renumbered_;
  Projection projection_;
  Vector<Computed> computed_;
  bool has_peeked_ = false;
  bool has_ended_ = false;
};

}  // namespace mmrel
