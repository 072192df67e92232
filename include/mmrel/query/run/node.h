// mmrel's plan nodes in the executor.
//
// Each node produces batches. A parent that is one of mmrel's nodes takes them whole, as a Stream;
// a stock parent gets tuples from next_row. The nodes and all their parts live in the query's
// memory context, and no destructor runs. Each belongs to one process; the processes of a parallel
// scan share only a counter.
#pragma once

#include "mmrel/query/plan_spec.h"
#include "mmrel/query/run/explainer.h"
#include "mmrel/query/run/stream.h"
#include "mmrel/shims/internals/executor.h"

namespace mmrel {

class QueryNode : public ProjectingStream, public RewindableNode {
 public:
  // Null for a stock node.
  static QueryNode* of(PlanState& state);

  virtual TupleTableSlot* next_row();
  virtual void rescan();
  virtual void end() {}
  void explain(const Explainer& explainer) const;
  // For a parallel scan: the number of the next partition, in memory that the processes share.
  virtual void set_parallel_counter(std::atomic<size_t>& /*next*/) {}

  // The executor rescans the node.
  void restart() final {}
  void expect_whole_read() override { sizes_.expect_whole_read(); }

 protected:
  explicit QueryNode(CustomScanState& state);
  ~QueryNode() = default;

  const CustomScan& plan() const { return *reinterpret_cast<CustomScan*>(state_.ss.ps.plan); }
  // The attributes that the node's conditions and its target list read.
  Attributes result_attributes() const;
  // Adds a lane for the table, which has the attributes from `first` on. Returns the lane.
  size_t add_table(TableSource& table, Attribute first);
  bool is_going_backward() const {
    return ScanDirectionIsBackward(state_.ss.ps.state->es_direction);
  }

  virtual void explain_method(const Explainer& /*explainer*/) const {}
  virtual void explain_filter(const Explainer& explainer) const;
  virtual void explain_work(const Explainer& /*explainer*/) const {}

  CustomScanState& state_;
  BatchSizes sizes_;
  // A scan's lane, from which next_row sets the slot's TID for WHERE CURRENT OF.
  std::optional<size_t> cursor_lane_;

 private:
  // How next_row gives the tuples of a batch.
  struct TupleOutput;

  bool projects_tuples_in_batches() const;
  bool start_tuples();
  void explain_fallbacks(const Explainer& explainer) const;

  TupleOutput* output_ = nullptr;
  // The position in rows_ of the row that next_row returned last.
  ptrdiff_t position_ = 0;
};

// Whether the plan is one of mmrel's nodes, and does all that a RewindableNode must.
bool can_rewind_query_node(const Plan& plan);

Node* create_node_state(CustomScan* plan);

QueryNode* begin_scan(CustomScanState& state, int flags);
QueryNode* begin_index_scan_node(CustomScanState& state, int flags);
QueryNode* begin_join(CustomScanState& state, int flags);
QueryNode* begin_aggregate(CustomScanState& state, int flags);
QueryNode* begin_sort(CustomScanState& state, int flags);
QueryNode* begin_unique(CustomScanState& state, int flags);
QueryNode* begin_window(CustomScanState& state, int flags);

// Opens an index of the node's table, in the lock mode that the query uses for the table.
Relation open_index_of(const CustomScanState& state, Oid index);

// A pointer to the version with this TID.
inline Handle pointer_at(const ItemPointerData& tid) {
  const VersionId version = version_at(tid);
  return tuple_pointer::to(version.row, version.tag);
}

}  // namespace mmrel
