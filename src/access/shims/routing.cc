// ON CONFLICT on a partitioned table, before PostgreSQL 18.
//
// The server prepares a partition's unique indexes when the first row is routed there, and insists
// on btrees. Masking every partition would cost each statement as much as they are many. So each
// row is first routed as COPY would, which asks nothing of the indexes. If that finds an mmrel
// partition for the first time, the statement's own routing prepares it under a mask.
#include "mmrel/access/shims/mask.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/table/method.h"

extern "C" {
#include "executor/execPartition.h"
#include "executor/executor.h"
}

namespace mmrel {
namespace {

class Scout;

// Of the executors that have started and not ended.
List* scouts = NIL;

// Stands between a ModifyTable and the plan that gives it rows.
class Scout {
 public:
  explicit Scout(ModifyTableState& modify)
      : modify_(modify),
        source_(outerPlanState(&modify)),
        next_row_(std::exchange(source_->ExecProcNodeReal, pass_row)) {
    like_copy_.ps.type = T_ModifyTableState;
    like_copy_.ps.state = modify.ps.state;
    like_copy_.operation = CMD_INSERT;
    like_copy_.resultRelInfo = like_copy_.rootResultRelInfo = modify.rootResultRelInfo;

    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    scouts = lappend(scouts, this);
    MemoryContextSwitchTo(outer);
    MemoryContextRegisterResetCallback(modify.ps.state->es_query_cxt, &leaving_);
  }

  void finish_if_in(const EState* executor) {
    if (modify_.ps.state != executor || routing_ == nullptr) return;
    ExecCleanupTupleRouting(&like_copy_, std::exchange(routing_, nullptr));
  }

 private:
  static TupleTableSlot* pass_row(PlanState* source) {
    Scout* scout = nullptr;
    for (Scout* each : Members<Scout*>(scouts)) {
      if (each->source_ == source) scout = each;
    }
    TupleTableSlot* row = scout->next_row_(source);
    if (!TupIsNull(row)) scout->look_ahead(row);
    return row;
  }

  void look_ahead(TupleTableSlot* row) {
    EState* executor = modify_.ps.state;
    ResultRelInfo* root = modify_.rootResultRelInfo;
    if (routing_ == nullptr)
      routing_ = ExecSetupPartitionTupleRouting(executor, root->ri_RelationDesc);

    // The server adds a partition to this list when it first routes a row there.
    List*& opened = executor->es_tuple_routing_result_relations;
    const int known = list_length(opened);
    Relation leaf = ExecFindPartition(&like_copy_, root, routing_, row, executor)->ri_RelationDesc;
    if (list_length(opened) == known) return;
    // The scout's entry goes, since triggers must find the statement's own.
    opened = list_delete_last(opened);
    if (!is_mmrel(leaf)) return;
    with_masks(RelationGetIndexList(leaf), MaskedFor::kExecutor, [&] {
      ExecFindPartition(&modify_, root, modify_.mt_partition_tuple_routing, row, executor);
    });
  }

  ModifyTableState& modify_;
  PlanState* source_;
  ExecProcNodeMtd next_row_;
  ModifyTableState like_copy_ = {};
  PartitionTupleRouting* routing_ = nullptr;
  MemoryContextCallback leaving_ = {[](void* scout) { scouts = list_delete_ptr(scouts, scout); },
                                    this, nullptr};
};

void scout_if_needed(PlanState* state) {
  auto* modify = node_if<ModifyTableState>(state, T_ModifyTableState);
  if (modify != nullptr && modify->mt_partition_tuple_routing != nullptr &&
      castNode(ModifyTable, modify->ps.plan)->onConflictAction != ONCONFLICT_NONE) {
    make_in<Scout>(modify->ps.state->es_query_cxt, *modify);
  }
}

}  // namespace

void mask_partitions_as_reached(const QueryDesc* query) {
  scout_if_needed(query->planstate);
  for (PlanState* state : Members<PlanState*>(query->estate->es_subplanstates))
    scout_if_needed(state);
}

void close_reached_partitions(const QueryDesc* query) {
  for (Scout* scout : Members<Scout*>(scouts)) scout->finish_if_in(query->estate);
}

}  // namespace mmrel
