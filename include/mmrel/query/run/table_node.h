// What the nodes that read one table have in common.
#pragma once

#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/nodes.h"

namespace mmrel {

class TableNode : public QueryNode {
 public:
  void rescan() override {
    QueryNode::rescan();
    recheck_.rescan();
    has_started_ = false;
  }
  void start_run() override { source_.use_snapshot(state_.ss.ps.state->es_snapshot); }

 protected:
  TableNode(CustomScanState& state, int flags, ReadLocks locks)
      : QueryNode(state),
        source_(state.ss.ss_currentRelation, state.ss.ps.state->es_snapshot, locks, context()),
        can_go_backward_((flags & EXEC_FLAG_BACKWARD) != 0),
        recheck_(state.ss, source_.relation()),
        lane_(add_table(source_, 0)) {
    cursor_lane_ = lane_;
    evaluator_.slot()->tts_tableOid = RelationGetRelid(source_.relation());
  }
  ~TableNode() = default;

  Handle* pointers() { return rows_.handles(lane_); }
  // True on the first call of each pass over the table.
  bool start_pass_once() { return !std::exchange(has_started_, true); }

  bool is_rechecking() const { return recheck_.replaces_scan(); }
  // Makes a batch of the row that is being rechecked. False if that has been done, or there is
  // none.
  bool produce_rechecked_row() {
    const std::optional<ItemPointerData> tid = recheck_.take_row();
    if (tid) pointers()[0] = pointer_at(*tid);
    rows_.start(tid ? 1 : 0);
    return tid.has_value();
  }

  TableSource source_;
  bool can_go_backward_;

 private:
  Recheck recheck_;
  size_t lane_;
  bool has_started_ = false;
};

}  // namespace mmrel
