// A child of one of mmrel's nodes, as a stream of batches.
#pragma once

#include "mmrel/query/run/node.h"

namespace mmrel {

class Input {
 public:
  // Initializes the parent's next child plan. The child's columns are the parent's attributes from
  // `first` on.
  Input(CustomScanState& parent, Evaluator& evaluator, Attribute first, int flags);

  Attribute first() const { return first_; }
  Attribute end() const { return first_ + list_length(state_->plan->targetlist); }

  double expected_rows() const { return state_->plan->plan_rows; }

  // Leaves the next batch, which is not empty, in rows(). False at the end.
  bool next();
  // Whether next() will return true. It reads ahead the batch that next() will then deliver.
  bool has_next();
  Rows& rows() { return rows_; }

  // Passes the parent's changed parameters on to the child, at a rescan. Returns whether the
  // child's rows may have changed.
  bool propagate_parameters();
  void restart();

 private:
  size_t pack_rows();

  PlanState& parent_;
  Evaluator& evaluator_;
  Attribute first_;
  PlanState* state_;
  Rows rows_;
  BatchNode* batches_ = nullptr;
  bool has_peeked_ = false;

  // For a child that returns tuples instead of batches.
  PackedSource* packer_ = nullptr;
  Scratch packed_;
  size_t rows_to_pack_ = 1;
  bool has_ended_ = false;
};

// Returns a handle that outlives the batch. A packed row is copied to `into`; a tuple pointer needs
// no copy.
inline Handle retain(const Rows::Lane& lane, size_t row, Scratch& into) {
  const Handle handle = lane.handles[row];
  if (lane.source->as_table() != nullptr || handle == kNullRow) return handle;
  const Bytes bytes = PackedSource::bytes_of(handle);
  return std::bit_cast<Handle>(into.copy(bytes.data(), bytes.size()));
}

// A batch of packed rows ends early once it takes this many bytes.
inline constexpr size_t kMostPackedBytes = size_t{256} * 1024;

}  // namespace mmrel
