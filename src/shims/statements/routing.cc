// ON CONFLICT on a partitioned table, before PostgreSQL 18.
//
// The server prepares a partition's unique indexes when the first row is routed there, and insists
// on btrees. Masking every partition would cost each statement time in proportion to their number.
// So each row is first routed as COPY would route it, which does not inspect the indexes. If that
// reaches an mmrel partition for the first time, the statement's own routing prepares the partition
// under a mask.
#include "mmrel/access/table/method.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "executor/execPartition.h"
#include "executor/executor.h"
}

namespace mmrel {
namespace {

class RoutingLookahead;

// The lookaheads of all executors that have started and not finished.
List* lookaheads = NIL;

// Intercepts the rows that a ModifyTable reads from its subplan.
class RoutingLookahead {
 public:
  explicit RoutingLookahead(ModifyTableState& modify)
      : modify_(modify),
        source_(outerPlanState(&modify)),
        next_row_(std::exchange(source_->ExecProcNodeReal, pass_row)) {
    copy_state_.ps.type = T_ModifyTableState;
    copy_state_.ps.state = modify.ps.state;
    copy_state_.operation = CMD_INSERT;
    copy_state_.resultRelInfo = copy_state_.rootResultRelInfo = modify.rootResultRelInfo;

    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    lookaheads = lappend(lookaheads, this);
    MemoryContextSwitchTo(outer);
    MemoryContextRegisterResetCallback(modify.ps.state->es_query_cxt, &on_deletion_);
  }

  bool is_in(const EState* executor) const { return modify_.ps.state == executor; }

  // If the executor is kept, its later runs reach only the partition that it has prepared.
  void finish() {
    ExecSetExecProcNode(source_, next_row_);
    lookaheads = list_delete_ptr(lookaheads, this);
    if (routing_ != nullptr) ExecCleanupTupleRouting(&copy_state_, routing_);
  }

 private:
  static TupleTableSlot* pass_row(PlanState* source) {
    RoutingLookahead* lookahead = nullptr;
    for (RoutingLookahead* each : Members<RoutingLookahead*>(lookaheads)) {
      if (each->source_ == source) lookahead = each;
    }
    assert(lookahead != nullptr);
    TupleTableSlot* row = lookahead->next_row_(source);
    if (!TupIsNull(row)) lookahead->look_ahead(row);
    return row;
  }

  void look_ahead(TupleTableSlot* row) {
    EState* executor = modify_.ps.state;
    ResultRelInfo* root = modify_.rootResultRelInfo;
    if (routing_ == nullptr)
      routing_ = ExecSetupPartitionTupleRouting(executor, root->ri_RelationDesc);

    // The server adds a partition to this list when it first routes a row there.
    List*& opened = executor->es_tuple_routing_result_relations;
    const int old_length = list_length(opened);
    Relation leaf = ExecFindPartition(&copy_state_, root, routing_, row, executor)->ri_RelationDesc;
    if (list_length(opened) == old_length) return;
    assert(list_length(opened) == old_length + 1);
    // Remove the lookahead's entry, because triggers must find the statement's own entry.
    opened = list_delete_last(opened);
    if (!is_mmrel(leaf)) return;
    with_masks(RelationGetIndexList(leaf), MaskedFor::kExecutor, [&] {
      ExecFindPartition(&modify_, root, modify_.mt_partition_tuple_routing, row, executor);
    });
  }

  ModifyTableState& modify_;
  PlanState* source_;
  ExecProcNodeMtd next_row_;
  ModifyTableState copy_state_ = {};
  PartitionTupleRouting* routing_ = nullptr;
  MemoryContextCallback on_deletion_ = {
      [](void* lookahead) { lookaheads = list_delete_ptr(lookaheads, lookahead); }, this, nullptr};
};

void add_lookahead_if_needed(PlanState* state) {
  auto* modify = node_if<ModifyTableState>(state, T_ModifyTableState);
  if (modify != nullptr && modify->mt_partition_tuple_routing != nullptr &&
      castNode(ModifyTable, modify->ps.plan)->onConflictAction != ONCONFLICT_NONE) {
    make_in<RoutingLookahead>(modify->ps.state->es_query_cxt, *modify);
  }
}

}  // namespace

void mask_partitions_as_reached(const QueryDesc* query) {
  add_lookahead_if_needed(query->planstate);
  for (PlanState* state : Members<PlanState*>(query->estate->es_subplanstates))
    add_lookahead_if_needed(state);
}

void close_reached_partitions(const QueryDesc* query) {
  for (int at = list_length(lookaheads) - 1; at >= 0; at--) {
    auto* lookahead = static_cast<RoutingLookahead*>(list_nth(lookaheads, at));
    if (lookahead->is_in(query->estate)) lookahead->finish();
  }
}

}  // namespace mmrel
