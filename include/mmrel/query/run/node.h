// mmrel's plan nodes in the executor.
//
// The nodes and all their parts live in the query's memory context, and no destructor runs. Each
// belongs to one process; the processes of a parallel scan share only an atomic counter.
#pragma once

#include "mmrel/query/plan_spec.h"
#include "mmrel/query/run/filter.h"

namespace mmrel {

// Adds a node's lines to EXPLAIN.
class Explainer {
 public:
  Explainer(PlanState& state, List* ancestors, ExplainState* output)
      : state_(state), ancestors_(ancestors), output_(output) {}

  void text(const char* label, const char* value) const;
  void name(const char* label, const char* identifier) const;
  // These leave out an empty list.
  void conditions(const char* label, List* conditions) const;
  void expressions(const char* label, List* expressions) const;
  // These show only under ANALYZE. A count is divided by the loops.
  void count(const char* label, double Instrumentation::*counter) const;
  void memory(const char* label, size_t bytes) const;

 private:
  char* deparse(Node* expression) const;

  PlanState& state_;
  List* ancestors_;
  ExplainState* output_;
};

class BatchNode;

class QueryNode {
 public:
  // Null for a stock node.
  static QueryNode* of(PlanState* state);

  virtual TupleTableSlot* next_row() = 0;
  virtual void rescan() { evaluator_.advance_generation(); }
  virtual void end() {}
  virtual void explain(const Explainer& explainer) const = 0;
  virtual BatchNode* as_batch_node() { return nullptr; }
  // For a parallel scan: the number of the next partition, in memory that the processes share.
  virtual void set_parallel_counter(std::atomic<size_t>& /*next*/) {}

 protected:
  explicit QueryNode(CustomScanState& state);
  ~QueryNode() = default;

  const CustomScan& plan() const { return *reinterpret_cast<CustomScan*>(state_.ss.ps.plan); }
  MemoryContext context() const { return evaluator_.context(); }
  // Projects the scan tuple to the node's result.
  TupleTableSlot* project() const {
    ProjectionInfo* projection = state_.ss.ps.ps_ProjInfo;
    return projection != nullptr ? ExecProject(projection) : evaluator_.slot();
  }

  CustomScanState& state_;
  PlanSpec spec_;
  Evaluator evaluator_;
};

// mmrel's counts use these fields of Instrumentation, because the server sums them over parallel
// workers.
inline constexpr auto kRemovedByQual = &Instrumentation::nfiltered1;
inline constexpr auto kRemovedByFilter = &Instrumentation::nfiltered2;
inline constexpr auto kWorkDone = &Instrumentation::ntuples2;

inline void add_count(PlanState& state, double Instrumentation::*counter, size_t count) {
  if (state.instrument != nullptr) state.instrument->*counter += static_cast<double>(count);
}

// A node whose result is batches. A parent that is one of mmrel's nodes takes them whole with
// next_batch; a stock parent gets tuples from next_row.
class BatchNode : public QueryNode {
 public:
  Rows& rows() { return rows_; }
  // Leaves the next batch, which is not empty, in rows(). False at the end.
  bool next_batch();

  TupleTableSlot* next_row() override;
  void rescan() override;
  BatchNode* as_batch_node() override { return this; }

 protected:
  explicit BatchNode(CustomScanState& state);
  ~BatchNode() = default;

  // Starts the next batch in rows_, which may be empty. False at the end.
  virtual bool produce() = 0;
  // Adds a lane for the table, and maps the attributes from `first` on to its columns.
  void add_table(TableSource& table, Attribute first);

  Rows rows_;
  // A scan's tuple pointers, from which next_row sets the slot's TID for WHERE CURRENT OF.
  const Handle* cursor_pointers_ = nullptr;

 private:
  bool produce_and_filter();

  Filter vector_filter_;
  Filter qual_;
  std::span<const Attribute> results_;
  // The position in rows_ of the row that next_row returned last.
  ptrdiff_t position_ = 0;
};

Node* create_node_state(CustomScan* plan);

QueryNode* begin_scan(CustomScanState& state);
QueryNode* begin_tree_scan(CustomScanState& state);
QueryNode* begin_join(CustomScanState& state, int flags);
QueryNode* begin_aggregate(CustomScanState& state, int flags);

// Opens an index of the node's table, in the lock mode that the query uses for the table.
Relation open_index_of(const CustomScanState& state, Oid index);

}  // namespace mmrel
