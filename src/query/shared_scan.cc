#include "mmrel/query/shared_scan.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/pg/settings.h"
#include "mmrel/query/plan/paths.h"
#include "mmrel/shims/internals/planner.h"
#include "mmrel/shims/internals/scans.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/table.h"
#include "nodes/extensible.h"
#include "parser/parsetree.h"
}

namespace mmrel {
namespace {

constexpr const char* kSharedScanName = "mmrel Shared Scan";
// Fewer rows would seldom span several partitions.
constexpr double kMinSharedRows = 16;

struct SharedScanState {
  CustomScanState base;
  bool keeps_order;
};

PlanState* input_of(const CustomScanState* state) {
  assert(list_length(state->custom_ps) == 1);
  return static_cast<PlanState*>(linitial(state->custom_ps));
}

bool& keeps_order(CustomScanState* state) {
  return reinterpret_cast<SharedScanState*>(state)->keeps_order;
}

TupleTableSlot* next_shared_row(CustomScanState* state) {
  auto* input = castNode(IndexScanState, input_of(state));
  if (input->iss_ScanDesc == nullptr && !keeps_order(state))
    open_scan_of_node(*input, give_up_order);
  TupleTableSlot* from = ExecProcNode(input_of(state));
  TupleTableSlot* slot = ExecClearTuple(state->ss.ss_ScanTupleSlot);
  if (TupIsNull(from)) return nullptr;
  slot_getallattrs(from);
  assert(from->tts_nvalid == slot->tts_tupleDescriptor->natts);
  std::copy_n(from->tts_values, from->tts_nvalid, slot->tts_values);
  std::copy_n(from->tts_isnull, from->tts_nvalid, slot->tts_isnull);
  ExecStoreVirtualTuple(slot);
  copy_current_row_id(input->ss, state->ss);
  ProjectionInfo* projection = state->ss.ps.ps_ProjInfo;
  if (projection == nullptr) return slot;
  ResetExprContext(state->ss.ps.ps_ExprContext);
  state->ss.ps.ps_ExprContext->ecxt_scantuple = slot;
  return ExecProject(projection);
}

constinit const CustomExecMethods kSharedExecMethods = [] {
  CustomExecMethods methods = {};
  methods.CustomName = kSharedScanName;
  methods.BeginCustomScan = [](CustomScanState* state, EState* query, int flags) {
    auto* input =
        static_cast<Plan*>(linitial(castNode(CustomScan, state->ss.ps.plan)->custom_plans));
    auto* scan = castNode(IndexScanState, ExecInitNode(input, query, flags));
    state->custom_ps = lappend(NIL, scan);
    state->ss.ss_currentRelation = scan->ss.ss_currentRelation;
    // A cursor that can go back has to find the same order again.
    keeps_order(state) = (flags & (EXEC_FLAG_BACKWARD | EXEC_FLAG_REWIND)) != 0;
  };
  methods.ExecCustomScan = next_shared_row;
  methods.ReScanCustomScan = [](CustomScanState* state) {
    if (state->ss.ps.chgParam != nullptr)
      UpdateChangedParamSet(input_of(state), state->ss.ps.chgParam);
    if (input_of(state)->chgParam == nullptr) ExecReScan(input_of(state));
  };
  methods.EndCustomScan = [](CustomScanState* state) { ExecEndNode(input_of(state)); };
  return methods;
}();

constexpr CustomScanMethods kSharedScanMethods = {
    kSharedScanName, [](CustomScan* /*plan*/) {
      auto* state = static_cast<CustomScanState*>(palloc0(sizeof(SharedScanState)));
      NodeSetTag(state, T_CustomScanState);
      state->methods = &kSharedExecMethods;
      return as_node(state);
    }};

// The index scan below tests the conditions, so this node has none.
Plan* make_shared_plan(PlannerInfo* /*root*/, RelOptInfo* /*rel*/, CustomPath* path, List* results,
                       List* /*conditions*/, List* inputs) {
  assert(list_length(inputs) == 1 && IsA(linitial(inputs), IndexScan));
  CustomScan* plan = makeNode(CustomScan);
  plan->scan.plan.targetlist = results;
  plan->flags = path->flags;
  plan->methods = &kSharedScanMethods;
  plan->custom_plans = inputs;
  plan->custom_scan_tlist = copy_of(static_cast<Plan*>(linitial(inputs))->targetlist);
  return &plan->scan.plan;
}

constexpr CustomPathMethods kSharedPathMethods = {kSharedScanName, make_shared_plan, nullptr};

// A path has no pathkeys if its order is of no use to the query.
bool is_unordered_range(const Path& path) {
  for (const Expr* output : Members<Expr*>(path.pathtarget->exprs)) {
    if (!IsA(output, Var)) return false;
  }
  return path.pathtype == T_IndexScan && path.pathkeys == NIL && path.param_info == nullptr &&
         path.rows >= kMinSharedRows;
}

bool is_cold_ttree(Oid table, Oid oid) {
  Relation relation = table_open(table, NoLock);
  Relation index = index_open(oid, NoLock);
  const Table* found = is_ttree(index) ? find_table(FileKey::of(relation)) : nullptr;
  index_close(index, NoLock);
  table_close(relation, NoLock);
  return found != nullptr && found->loading.partitions > 0;
}

}  // namespace

void install_shared_scan() { RegisterCustomScanMethods(&kSharedScanMethods); }

bool share_index_scans(PlannerInfo* root, RelOptInfo* rel) {
  if (!settings().shared_scans || root->hasPseudoConstantQuals) return false;
  bool has_shared = false;
  for (Path* path : Members<Path*>(rel->pathlist)) {
    if (!is_unordered_range(*path)) continue;
    const IndexOptInfo& index = *castNode(IndexPath, path)->indexinfo;
    if (index.hypothetical ||
        !is_cold_ttree(planner_rt_fetch(rel->relid, root)->relid, index.indexoid))
      continue;
    CustomPath* shared = makeNode(CustomPath);
    shared->path = *path;
    shared->path.type = T_CustomPath;
    shared->path.pathtype = T_CustomScan;
    shared->flags = CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
    shared->custom_paths = lappend(NIL, path);
    shared->methods = &kSharedPathMethods;
    replace_path(*rel, path, &shared->path);
    has_shared = true;
  }
  return has_shared;
}

}  // namespace mmrel
