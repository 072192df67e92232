// Using one of the server's executors for more than one run. The server does not support that, so
// this code releases and reacquires the executor's resources, and resets the state of its nodes
// directly.
#pragma once

#include "mmrel/pg/bounded_list.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether the plan is a chain of nodes that can be rewound, over a single relation.
bool can_rewind(const PlannedStmt& statement);

inline bool only_reads(const PlannedStmt& statement) {
  return statement.commandType == CMD_SELECT && statement.rowMarks == NIL;
}

// Whether the plan belongs to the plan cache, judging by the name of its memory context.
bool is_cached_plan(PlannedStmt* statement);

// The argument that the function was registered with on this context, or null.
void* find_reset_callback(MemoryContext context, MemoryContextCallbackFunction function);

// A started executor of a plan that passes can_rewind. Between park and unpark it holds nothing but
// memory, which then belongs to the plan. It may be unparked only if the relation cache has not
// been invalidated in between.
class RewindableExecutor {
 public:
  explicit RewindableExecutor(const QueryDesc& query)
      : statement_(query.plannedstmt),
        estate_(query.estate),
        top_(query.planstate),
        result_type_(query.tupDesc) {
    assert(can_rewind(*statement_));
  }

  PlannedStmt* statement() const { return statement_; }
  const EState& state() const { return *estate_; }
  PlanState* top_node() const { return top_; }
  MemoryContext memory() const { return estate_->es_query_cxt; }

  // At the end of a run, lists what the executor has pinned or locked. False if the lists may be
  // incomplete, for example with an index whose access method may hold resources of its own.
  bool collect_resources(bool (*is_known_index)(Relation));
  // Replaces standard_ExecutorEnd, after collect_resources has succeeded. The locks stay held.
  void park(QueryDesc& query);

  // The plan cache locks the table for each run, but not its indexes.
  void lock_indexes() const;
  // Whether the stock executor would lock an index again for a second run in one transaction.
  bool server_would_lock_again() const;

  // These two replace standard_ExecutorStart, apart from its permission checks. The caller holds
  // the locks on the table and its indexes. After unpark, an error cleans up as for any executor.
  void unpark();
  void rewind(QueryDesc& query);

 private:
  struct IndexLock {
    Oid index;
    LOCKMODE mode;
  };

  void renew_estate(QueryDesc& query) const;
  void rewind_node(PlanState& node) const;

  PlannedStmt* statement_;
  EState* estate_;
  PlanState* top_;
  TupleDesc result_type_;
  BoundedList<Relation, 24> relations_;
  BoundedList<TupleDesc, 16> descriptors_;
  BoundedList<IndexLock, 24> locks_;  // the scanned index, if any, comes last
};

}  // namespace mmrel
