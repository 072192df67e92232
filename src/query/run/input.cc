#include "mmrel/query/run/input.h"

#include <cassert>

namespace mmrel {
namespace {

PlanState* begin_next_child(CustomScanState& parent, int flags) {
  const List* plans = castNode(CustomScan, parent.ss.ps.plan)->custom_plans;
  assert(list_length(parent.custom_ps) < list_length(plans));
  PlanState* child =
      ExecInitNode(static_cast<Plan*>(list_nth(plans, list_length(parent.custom_ps))),
                   parent.ss.ps.state, flags & ~(EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK));
  parent.custom_ps = lappend(parent.custom_ps, child);
  return child;
}

// Null unless the node is a BatchNode whose target list has only plain columns.
BatchNode* batches_of(PlanState* state) {
  QueryNode* node = QueryNode::of(state);
  if (node == nullptr) return nullptr;
  for (const TargetEntry* entry : Members<TargetEntry*>(state->plan->targetlist)) {
    if (!IsA(entry->expr, Var)) return nullptr;
  }
  return node->as_batch_node();
}

}  // namespace

Input::Input(CustomScanState& parent, Evaluator& evaluator, Attribute first, int flags)
    : parent_(parent.ss.ps),
      evaluator_(evaluator),
      first_(first),
      state_(begin_next_child(parent, flags)),
      rows_(evaluator.context(), evaluator.attribute_count()),
      batches_(batches_of(state_)),
      packed_(memory_in(evaluator.context())) {
  if (batches_ == nullptr) {
    packer_ =
        make_in<PackedSource>(evaluator.context(), ExecGetResultType(state_), evaluator.context());
    const size_t lane = rows_.add_lane(*packer_);
    for (Attribute attribute = first; attribute < end(); attribute++) {
      rows_.set_field(attribute, {lane, attribute - first});
    }
    return;
  }
  const Rows& theirs = batches_->rows();
  for (const Rows::Lane& lane : theirs.lanes()) rows_.add_lane(*lane.source, lane.handles);
  for (const TargetEntry* entry : Members<TargetEntry*>(state_->plan->targetlist)) {
    rows_.set_field(first++, theirs.field(attribute_of(*castNode(Var, entry->expr))));
  }
}

bool Input::has_next() {
  const bool found = next();
  has_peeked_ = true;
  return found;
}

bool Input::next() {
  if (std::exchange(has_peeked_, false)) return rows_.size() > 0;
  if (batches_ == nullptr) {
    rows_.start(pack_rows());
  } else {
    has_ended_ = has_ended_ || !batches_->next_batch();
    rows_.start(has_ended_ ? 0 : batches_->rows().size());
  }
  return rows_.size() > 0;
}

// Batches start at one row and double, so that little is read in vain under a LIMIT.
size_t Input::pack_rows() {
  packed_.clear();
  const size_t most_bytes = packed_.bytes() + kMostPackedBytes;
  size_t count = 0;
  while (!has_ended_ && count < rows_to_pack_ && packed_.bytes() < most_bytes) {
    TupleTableSlot* slot = ExecProcNode(state_);
    has_ended_ = TupIsNull(slot);
    if (has_ended_) break;
    rows_.lanes()[0].handles[count++] =
        evaluator_.with_row_memory([&] { return packer_->pack(slot, packed_); });
  }
  rows_to_pack_ = std::min(2 * rows_to_pack_, kBatchSize);
  return count;
}

bool Input::propagate_parameters() {
  if (parent_.chgParam != nullptr) UpdateChangedParamSet(state_, parent_.chgParam);
  return state_->chgParam != nullptr;
}

// A child whose parameters have changed rescans itself when it is next asked for rows.
void Input::restart() {
  if (state_->chgParam == nullptr) ExecReScan(state_);
  rows_.start(0);
  rows_to_pack_ = 1;
  has_ended_ = has_peeked_ = false;
}

}  // namespace mmrel
