// Using one of the server's executors for more than one run. The server does not support that, so
// this code releases and reacquires the executor's resources, and resets its state directly.
#pragma once

#include "mmrel/shims/internals/partition_choice.h"

namespace mmrel {

inline bool only_reads(const PlannedStmt& statement) {
  return statement.commandType == CMD_SELECT && statement.rowMarks == NIL &&
         !statement.hasModifyingCTE;
}

// Whether the plan belongs to the plan cache, judging by the name of its memory context.
bool is_cached_plan(PlannedStmt* statement);

// The argument that the function was registered with on this context, or null.
void* find_reset_callback(MemoryContext context, MemoryContextCallbackFunction function);

// What a custom node has to do, beside a rescan, for its executor to run again.
class RewindableNode {
 public:
  // Null unless the node has an index open.
  virtual Relation index() const { return nullptr; }
  // Null until the node has begun to scan that index.
  virtual IndexScanDesc index_scan() const { return nullptr; }
  // Closes temporary files and the like.
  virtual void finish_run() {}
  // Takes the executor's new snapshot.
  virtual void start_run() {}

 protected:
  ~RewindableNode() = default;
};

// What RewindableExecutor needs to know of mmrel's higher layers.
struct RewindRules {
  RewindableNode& (*custom_node)(PlanState&);
  // Whether a scan of the index, or an insertion, holds nothing but memory.
  bool (*is_known_index)(Relation);
  void (*restart_fetch)(IndexFetchTableData&);
  // See PartitionChooser.
  bool (*is_predictable)(Expr*);
};

// A started executor, whose stock nodes all pass can_rewind (rewind.h). It must live in the
// executor's memory. Between park and unpark it holds nothing but that memory, which then belongs
// to the plan. It may be used only while none of its relations has been invalidated.
class RewindableExecutor {
 public:
  RewindableExecutor(const QueryDesc& query, const RewindRules& rules);

  PlannedStmt* statement() const { return estate_->es_plannedstmt; }
  MemoryContext memory() const { return estate_->es_query_cxt; }
  const PartitionChooser& partitions() const { return partitions_; }

  enum class Resources : uint8_t { kAsBefore, kChanged, kUnknown };
  // At the end of a run, lists what the executor has pinned or locked. It cannot be parked if that
  // is unknown.
  Resources collect_resources();
  // As last collected.
  std::span<const Relation> relations() const { return relations_.distinct(); }
  std::span<ResultRelInfo* const> targets() const { return {targets_.data(), targets_.size()}; }

  // Frees what the nodes hold of the last run.
  void rewind_nodes();
  // Replaces standard_ExecutorEnd, after the two calls above. The locks stay held.
  void park(QueryDesc& query);

  // Must precede standard_ExecutorEnd, if the executor is not parked after all.
  void prepare_to_end();

  // For a parked executor: the partitions that a run with these parameters needs. This can run any
  // code. After an error the executor goes with the current memory context.
  Bitmapset* predict_partitions(ParamListInfo parameters);

  // The plan cache locks the plan's tables for each run, but neither their indexes nor the
  // partition that a row is routed to.
  void take_locks() const;
  // Whether the stock executor would lock an index again for a second run in one transaction.
  bool server_would_lock_again() const { return server_would_lock_again_; }

  // Replaces standard_ExecutorStart, apart from its permission checks. The caller holds all locks.
  // From here on, an error cleans up as for any executor.
  void unpark(QueryDesc& query);

 private:
  struct Lock {
    Oid relation;
    LOCKMODE mode;
  };

  // The server may pin an object several times. A later run pins each only once.
  template <typename T>
  struct Pins {
    explicit Pins(MemoryContext context) : all(memory_in(context)) {}

    void add(T object) {
      const bool is_new = std::ranges::count(distinct(), object) == 0;
      all.insert(is_new ? all.begin() + distinct_count++ : all.end(), object);
    }
    void clear() {
      all.clear();
      distinct_count = 0;
    }
    std::span<const T> distinct() const { return {all.data(), distinct_count}; }
    std::span<const T> repeated() const {
      return {all.data() + distinct_count, all.size() - distinct_count};
    }

    Vector<T> all;
    size_t distinct_count = 0;
  };

  // A node that scans an index.
  struct IndexNode {
    PlanState* state;
    Relation index;
    IndexScanDesc scan;
  };

  IndexNode index_node_of(PlanState& node) const;
  size_t count_lazy_resources();
  bool has_only_known_writes() const;
  void take_stock_pins();
  void collect_relations();
  void collect_slots();
  void set_parameters(ParamListInfo parameters) const;
  void renew_estate(QueryDesc& query) const;
  void renew_index_scan(const IndexNode& node) const;

  const RewindRules& rules_;
  EState* estate_;
  TupleDesc result_type_;
  // Each node comes before its inputs, and the plan's top node first.
  Vector<PlanState*> nodes_;
  PartitionChooser partitions_;
  Vector<IndexNode> index_nodes_;
  Vector<RewindableNode*> custom_nodes_;
  Vector<PlanState*> nodes_to_reopen_;
  Vector<ValuesScanState*> lists_to_compile_;
  // The values of the executor's own parameters, and the subqueries that compute them.
  Vector<ParamExecData> first_parameters_;
  // Those that the server fills only when it creates them, such as an outer join's row of nulls.
  Vector<TupleTableSlot*> constant_slots_;
  bool has_run_again_ = false;

  // What collect_resources has found.
  std::optional<size_t> lazy_resources_;
  Vector<ResultRelInfo*> targets_;
  Pins<Relation> relations_;
  Pins<TupleDesc> descriptors_;
  // Whether the run has all pins that the server would have taken, and has registered its
  // snapshots.
  bool has_stock_pins_ = true;
  Vector<TupleTableSlot*> slots_;
  Vector<Lock> locks_;
  bool server_would_lock_again_ = false;
};

}  // namespace mmrel
