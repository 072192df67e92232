// What the executor needs before PostgreSQL 18.
//
// The executor refuses row comparisons and ON CONFLICT on any index but a btree, and sets up both
// lazily, so the indexes concerned are masked for the whole run. routing.cc masks the indexes of
// partitions. The executor also prefetches a bitmap's blocks from the table's file, which is turned
// off here because those pages do not hold the rows.
#include "mmrel/shims/internals/executor.h"
#include "mmrel/access/table/method.h"
#include "mmrel/shims/internals/plan_tree.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"
#include "mmrel/shims/statements/user_code.h"

extern "C" {
#include "access/relation.h"
#include "commands/defrem.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
}

namespace mmrel {

namespace {

// Walks a plan to find the shims that it needs.
class PlanNeeds {
 public:
  explicit PlanNeeds(const QueryDesc& query) : query_(query) {
    holds_for_all_nodes(*query.plannedstmt, [&](Plan& plan) {
      add(plan);
      return true;
    });
  }

  List* masked = NIL;
  bool has_bitmap_scan = false;
  bool routes_upserts = false;

 private:
  void add_conditions(Oid index, const List* conditions) {
    for (const Node* condition : Members<Node*>(conditions)) {
      if (IsA(condition, RowCompareExpr)) masked = lappend_oid(masked, index);
    }
  }

  // True from the second run of a kept executor on.
  bool has_opened_indexes(const ModifyTable& modify) const {
    const auto* state = node_if<ModifyTableState>(query_.planstate, T_ModifyTableState);
    return state != nullptr && state->ps.plan == &modify.plan &&
           state->resultRelInfo->ri_IndexRelationDescs != nullptr;
  }

  void add_conflict_target(const ModifyTable& modify) {
    const RangeTblEntry* entry =
        rt_fetch(linitial_int(modify.resultRelations), query_.plannedstmt->rtable);
    if (entry->relkind == RELKIND_PARTITIONED_TABLE) {
      routes_upserts = true;
    } else if (!has_opened_indexes(modify)) {
      add_indexes(entry->relid);
    }
  }

  void add_indexes(Oid oid) {
    Relation table = relation_open(oid, NoLock);
    if (is_mmrel(table)) masked = list_concat(masked, RelationGetIndexList(table));
    relation_close(table, NoLock);
  }

  void add(Plan& plan) {
    if (const auto* scan = node_if<IndexScan>(&plan, T_IndexScan)) {
      add_conditions(scan->indexid, scan->indexqual);
    } else if (const auto* bitmap = node_if<BitmapIndexScan>(&plan, T_BitmapIndexScan)) {
      add_conditions(bitmap->indexid, bitmap->indexqual);
      has_bitmap_scan = true;
    } else if (const auto* modify = node_if<ModifyTable>(&plan, T_ModifyTable)) {
      if (modify->onConflictAction != ONCONFLICT_NONE) add_conflict_target(*modify);
    }
  }

  const QueryDesc& query_;
};

bool stop_prefetching(PlanState* state, void* context) {
#if PG_VERSION_NUM < 180000
  if (IsA(state, BitmapHeapScanState)) {
    auto* scan = castNode(BitmapHeapScanState, state);
    if (is_mmrel(scan->ss.ss_currentRelation)) scan->prefetch_maximum = 0;
  }
#endif
  return walk_plan_states(state, stop_prefetching, context);
}

void execute_masked(const List* indexes, Work work) {
  if (indexes == NIL) return without_masks(work);
  with_masks(indexes, MaskedFor::kExecutor, work);
}

// Only a statement that changes or locks rows sets up anything after ExecutorStart.
List* masked_while_running(const QueryDesc* query) {
  return only_reads(*query->plannedstmt) ? NIL : PlanNeeds(*query).masked;
}

}  // namespace

void start_executor_with_shims(const QueryDesc* query, Work start) {
  if (!kExecutorInsistsOnBtree) return start();
  const PlanNeeds needs(*query);
  execute_masked(needs.masked, start);
  assert(query->planstate != nullptr);
  if (needs.has_bitmap_scan) stop_prefetching(query->planstate, nullptr);
  if (needs.routes_upserts && OidIsValid(get_table_am_oid("mmrel", true)))
    mask_partitions_as_reached(query);
}

void run_executor_with_shims(const QueryDesc* query, Work run) {
  execute_masked(kExecutorInsistsOnBtree ? masked_while_running(query) : NIL, run);
}

void finish_executor_with_shims(const QueryDesc* query, Work finish) {
  if (!kExecutorInsistsOnBtree) return finish();
  execute_masked(query->plannedstmt->hasModifyingCTE ? masked_while_running(query) : NIL, finish);
  close_reached_partitions(query);
}

}  // namespace mmrel
