#include "mmrel/query/stock_report.h"

#include "mmrel/access/table/method.h"
#include "mmrel/query/run/explainer.h"

extern "C" {
#include "utils/builtins.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

struct Refusal {
  Operation operation;
  const char* reason;
  Oid table;

  bool operator==(const Refusal&) const = default;
};

struct Report {
  ExplainState& output;
  Vector<Refusal> refusals;
  // Functions that run meanwhile have other queries and plans.
  const Query* query;
  const PlannedStmt* plan = nullptr;
  List* lines = NIL;
};

// Of the innermost EXPLAIN, if that is verbose.
Report* report = nullptr;

struct StockNode {
  NodeTag tag;
  Operation operation;
  const char* name;
};

constexpr StockNode kStockNodes[] = {
    {T_SeqScan, Operation::kScan, "Seq Scan"},
    {T_SampleScan, Operation::kScan, "Sample Scan"},
    {T_IndexScan, Operation::kScan, "Index Scan"},
    {T_IndexOnlyScan, Operation::kScan, "Index Only Scan"},
    {T_BitmapHeapScan, Operation::kScan, "Bitmap Heap Scan"},
    {T_NestLoop, Operation::kJoin, "Nested Loop"},
    {T_MergeJoin, Operation::kJoin, "Merge Join"},
    {T_HashJoin, Operation::kJoin, "Hash Join"},
    {T_Agg, Operation::kAggregate, "Aggregate"},
    {T_Group, Operation::kAggregate, "Group"},
    {T_Unique, Operation::kAggregate, "Unique"},
    {T_Sort, Operation::kSort, "Sort"},
    {T_IncrementalSort, Operation::kSort, "Incremental Sort"},
    {T_WindowAgg, Operation::kWindow, "WindowAgg"},
    {T_SetOp, Operation::kOther, "SetOp"},
    {T_RecursiveUnion, Operation::kOther, "Recursive Union"},
    {T_ProjectSet, Operation::kOther, "ProjectSet"},
};

char* describe(const StockNode& node, Oid table) {
  StringInfo line = makeStringInfo();
  appendStringInfoString(line, node.name);
  if (node.operation == Operation::kScan)
    appendStringInfo(line, " on %s", quote_identifier(get_rel_name(table)));
  const int length_of_name = line->len;
  for (const Refusal& refusal : report->refusals) {
    if (refusal.operation == node.operation &&
        (refusal.table == table || node.operation != Operation::kScan))
      appendStringInfo(line, "%s %s", line->len == length_of_name ? ":" : ", or", refusal.reason);
  }
  if (node.operation == Operation::kOther) appendStringInfoString(line, ": mmrel has no such node");
  if (line->len == length_of_name)
    appendStringInfoString(line, ": the planner found no cheaper node of mmrel's");
  return line->data;
}

// `reads_mmrel` points at a flag, which is set if the node or one below it reads an mmrel table.
bool list_stock_nodes(PlanState* state, void* reads_mmrel) {
  const StockNode* node = std::ranges::find(kStockNodes, nodeTag(state->plan), &StockNode::tag);
  const bool is_scan = IsA(state->plan, CustomScan) ||
                       (node != std::end(kStockNodes) && node->operation == Operation::kScan);
  const Index number = is_scan ? reinterpret_cast<Scan*>(state->plan)->scanrelid : 0;
  const Oid table = number > 0 ? exec_rt_fetch(number, state->state)->relid : InvalidOid;
  bool found = OidIsValid(table) && is_mmrel(table);
  const int place = list_length(report->lines);
  walk_plan_states(state, list_stock_nodes, &found);
  if (found && node != std::end(kStockNodes))
    report->lines = list_insert_nth(report->lines, place, describe(*node, table));
  *static_cast<bool*>(reads_mmrel) |= found;
  return false;
}

}  // namespace

void explain_with_stock_report(const Query* query, ExplainState& output, Work explain) {
  Report own = {output, Vector<Refusal>(memory_in(CurrentMemoryContext)), query};
  Report* outer = std::exchange(report, output.verbose ? &own : nullptr);
  on_failure(explain, [&] { report = outer; });
  report = outer;
}

void note_refusal(Operation operation, const char* reason, Oid table) {
  const Refusal refusal = {operation, reason, table};
  if (report != nullptr && std::ranges::count(report->refusals, refusal) == 0)
    report->refusals.push_back(refusal);
}

void note_plan_to_explain(const Query* query, const PlannedStmt* plan) {
  if (report != nullptr && report->query == query) report->plan = plan;
}

void report_stock_nodes(const QueryDesc& query) {
  if (report == nullptr || query.plannedstmt != report->plan) return;
  bool reads_mmrel = false;
  list_stock_nodes(query.planstate, &reads_mmrel);
  explain_lines("Left to Stock", std::exchange(report->lines, NIL), report->output);
}

}  // namespace mmrel
