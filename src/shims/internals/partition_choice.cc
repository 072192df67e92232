#include "mmrel/shims/internals/partition_choice.h"

#include "mmrel/shims/internals/plan_tree.h"
#include "mmrel/shims/internals/rewind.h"

extern "C" {
#include "executor/execPartition.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/partcache.h"
}

namespace mmrel {
namespace {

// In a choice, an input of an Append is named by its node's id, and a routed row's partition by its
// position. This keeps the two apart.
int member_for_input(const Plan& input) { return 2 * input.plan_node_id; }
int member_for_partition(int position) { return 2 * position + 1; }

// The positions of the inputs that the initial pruning leaves.
Bitmapset* unpruned_inputs(PlanState& node) {
  PartitionPruneState* pruning = prune_state_of(node);
#if PG_VERSION_NUM >= 180000
  Bitmapset* tables = nullptr;
  Bitmapset* inputs = ExecFindMatchingSubPlans(pruning, true, &tables);
  bms_free(tables);
  return inputs;
#else
  return ExecFindMatchingSubPlans(pruning, true);
#endif
}

const List* planned_inputs(const PlanState& node) {
  return IsA(node.plan, Append) ? castNode(Append, node.plan)->appendplans
                                : castNode(MergeAppend, node.plan)->mergeplans;
}

// A tree walker.
bool calls_user_code(Node* node, void* context) {
  const auto is_of_user = [](Oid function, void* /*context*/) {
    return function >= FirstGenbkiObjectId;
  };
  return node != nullptr &&
         (IsA(node, CoerceToDomain) || check_functions_in_node(node, is_of_user, nullptr) ||
          walk_expression(node, calls_user_code, context));
}

// A user's function would notice that it is called once more.
bool can_repeat(const PartitionPruneState& pruning) {
  for (const PartitionPruningData* tree :
       std::span(pruning.partprunedata, pruning.num_partprunedata)) {
    for (const PartitionedRelPruningData& table :
         std::span(tree->partrelprunedata, tree->num_partrelprunedata)) {
      if (calls_user_code(as_node(table.initial_pruning_steps), nullptr)) return false;
    }
  }
  return true;
}

// The position of the partition whose bounds hold the key, or -1.
int find_partition(PartitionKey definition, PartitionBoundInfo bounds, Datum* key, bool* nulls) {
  const int columns = definition->partnatts;
  FmgrInfo* functions = definition->partsupfunc;
  Oid* collations = definition->partcollation;
  if (definition->strategy == PARTITION_STRATEGY_HASH) {
    return bounds
        ->indexes[compute_partition_hash_value(columns, functions, collations, key, nulls) %
                  static_cast<uint64>(bounds->nindexes)];
  }
  if (std::any_of(nulls, nulls + columns, std::identity())) return bounds->null_index;
  bool is_equal = false;
  if (definition->strategy == PARTITION_STRATEGY_RANGE) {
    return bounds->indexes[1 + partition_range_datum_bsearch(functions, collations, bounds, columns,
                                                             key, &is_equal)];
  }
  const int bound = partition_list_bsearch(functions, collations, bounds, key[0], &is_equal);
  return bound >= 0 && is_equal ? bounds->indexes[bound] : -1;
}

}  // namespace

PartitionChooser::PartitionChooser(std::span<PlanState* const> nodes, bool (*is_predictable)(Expr*))
    : pruners_(memory_in(CurrentMemoryContext)), key_(memory_in(CurrentMemoryContext)) {
  for (PlanState* node : nodes) {
    auto* modify = node_if<ModifyTableState>(node, T_ModifyTableState);
    if (modify != nullptr && modify->mt_partition_tuple_routing != nullptr)
      add_router(*modify, is_predictable);
    const PartitionPruneState* pruning = prune_state_of(*node);
    if (pruning == nullptr || !pruning->do_initial_prune) continue;
    pruners_.push_back(node);
    // With later pruning, the server renumbers the inputs in the state that both stages share. And
    // an executor can predict nothing for a node below an input that it has pruned.
    can_predict_ = can_predict_ && !pruning->do_exec_prune && can_repeat(*pruning) &&
                   holds_from(*node->plan, [&](Plan& plan) {
                     return &plan == node->plan || !prunes_partitions(plan);
                   });
  }
}

void PartitionChooser::add_router(ModifyTableState& modify, bool (*is_predictable)(Expr*)) {
  Relation table = modify.rootResultRelInfo->ri_RelationDesc;
  PlanState* source = outerPlanState(&modify);
  partitions_ = PartitionDirectoryLookup(modify.ps.state->es_partition_directory, table);
  const PartitionKeyData& definition = *RelationGetPartitionKey(table);
  can_predict_ = can_predict_ && std::exchange(router_, &modify) == nullptr &&
                 modify.operation == CMD_INSERT && IsA(source, ResultState) &&
                 source->lefttree == nullptr && definition.partexprs == NIL &&
                 partitions_->nparts > 0 && !partitions_->detached_exist &&
                 std::all_of(partitions_->is_leaf, partitions_->is_leaf + partitions_->nparts,
                             std::identity());
  for (int column = 0; can_predict_ && column < definition.partnatts; column++) {
    Expr* value =
        list_nth_node(TargetEntry, source->plan->targetlist, definition.partattrs[column] - 1)
            ->expr;
    can_predict_ = is_predictable(value);
    if (can_predict_) key_.push_back(ExecInitExpr(value, source));
  }
}

std::optional<Bitmapset*> PartitionChooser::actual_choice() const {
  assert(can_predict_);
  Bitmapset* choice = nullptr;
  for (PlanState* node : pruners_) {
    for_each_input(*node, [&](const PlanState& input) {
      choice = bms_add_member(choice, member_for_input(*input.plan));
    });
  }
  if (router_ == nullptr) return choice;
  const List* reached = router_->ps.state->es_tuple_routing_result_relations;
  if (list_length(reached) != 1) return std::nullopt;
  const Oid oid = RelationGetRelid(linitial_node(ResultRelInfo, reached)->ri_RelationDesc);
  const Oid* oids = partitions_->oids;
  const auto position = static_cast<int>(std::find(oids, oids + partitions_->nparts, oid) - oids);
  return bms_add_member(choice, member_for_partition(position));
}

Bitmapset* PartitionChooser::predicted_choice() const {
  assert(can_predict_);
  Bitmapset* choice = nullptr;
  for (PlanState* node : pruners_) {
    Bitmapset* inputs = unpruned_inputs(*node);
    for (int input = -1; (input = bms_next_member(inputs, input)) >= 0;) {
      choice = bms_add_member(
          choice, member_for_input(*static_cast<Plan*>(list_nth(planned_inputs(*node), input))));
    }
    bms_free(inputs);
  }
  const int position = router_ != nullptr ? predicted_partition() : -1;
  return position >= 0 ? bms_add_member(choice, member_for_partition(position)) : choice;
}

int PartitionChooser::predicted_partition() const {
  ExprContext* row = outerPlanState(router_)->ps_ExprContext;
  MemoryContext outer = MemoryContextSwitchTo(row->ecxt_per_tuple_memory);
  Datum key[PARTITION_MAX_KEYS];
  bool nulls[PARTITION_MAX_KEYS];
  for (size_t column = 0; column < key_.size(); column++)
    key[column] = ExecEvalExpr(key_[column], row, &nulls[column]);
  const int position =
      find_partition(RelationGetPartitionKey(router_->rootResultRelInfo->ri_RelationDesc),
                     partitions_->boundinfo, key, nulls);
  MemoryContextSwitchTo(outer);
  return position >= 0 ? position : partitions_->boundinfo->default_index;
}

}  // namespace mmrel
