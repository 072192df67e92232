// A child of one of mmrel's nodes, as a stream of batches.
#pragma once

#include "mmrel/query/run/node.h"

namespace mmrel {

class Input {
 public:
  // Starts the node's next child plan. Its columns are the attributes from `first` on.
  Input(CustomScanState& parent, Evaluator& evaluator, Attribute first, int flags);

  Attribute first() const { return first_; }
  Attribute end() const { return first_ + list_length(state_->plan->targetlist); }

  double expected_rows() const { return state_->plan->plan_rows; }

  // Leaves the next batch, which is not empty, in rows(). False at the end.
  bool next();
  // Whether next() will return true. It takes the batch that next() then leaves.
  bool has_next();
  Rows& rows() { return rows_; }

  // When the parent is rescanned. Returns whether the rows may now be other ones.
  bool note_parameters();
  void restart();

 private:
  size_t pack_rows();

  PlanState& parent_;
  Evaluator& evaluator_;
  Attribute first_;
  PlanState* state_;
  Rows rows_;
  BatchNode* batches_ = nullptr;
  bool is_ahead_ = false;

  // For any other child.
  PackedSource* packer_ = nullptr;
  Scratch packed_;
  size_t rows_to_pack_ = 1;
  bool has_ended_ = false;
};

// Makes a handle last longer than its batch.
inline Handle retain(const Rows::Lane& lane, size_t row, Scratch& into) {
  const Handle handle = lane.handles[row];
  if (lane.source->as_table() != nullptr || handle == kNullRow) return handle;
  const Bytes bytes = PackedSource::bytes_of(handle);
  return std::bit_cast<Handle>(into.copy(bytes.data(), bytes.size()));
}

// Packed rows end a batch early once they take this much.
inline constexpr size_t kMostPackedBytes = size_t{256} * 1024;

}  // namespace mmrel
