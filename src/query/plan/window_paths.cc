// Paths for mmrel's Window node. They follow the stock path's sequence of windows, and keep the
// stock node for each window that mmrel cannot compute.
#include "mmrel/query/plan/inputs.h"
#include "mmrel/query/plan/sort_paths.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

constexpr int64_t kFarthestRow = INT32_MAX - 1;

// Nothing unless the expression is a constant integer in this range.
std::optional<int> constant_between(void* expression, int64_t least) {
  const auto* constant = node_if<Const>(expression, T_Const);
  if (constant == nullptr || constant->constisnull) return std::nullopt;
  const int64_t value = constant->consttype == INT8OID ? DatumGetInt64(constant->constvalue)
                                                       : DatumGetInt32(constant->constvalue);
  return value >= least && value <= kFarthestRow ? std::optional(static_cast<int>(value))
                                                 : std::nullopt;
}

// One window, with its description if mmrel can compute it.
class WindowPlanner {
 public:
  WindowPlanner(PlannerInfo* root, const WindowAggPath& stock, const List* functions)
      : root_(root), stock_(stock), clause_(*stock.winclause), below_(*stock.subpath) {
    spec_.partition = keys_of(root, clause_.partitionClause);
    spec_.order = keys_of(root, clause_.orderClause);
    spec_.frame_options = clause_.frameOptions;
    // A lower window's conditions are tested by the top one.
    spec_.run_conditions = stock.topwindow ? run_conditions_of(stock) : NIL;
    for (WindowFunc* function : Members<WindowFunc*>(functions)) {
      if (list_member(functions_, function)) continue;
      functions_ = lappend(functions_, function);
      spec_.calls = lappend(spec_.calls, makeFuncExpr(function->winfnoid, function->wintype,
                                                      function->args, function->wincollid,
                                                      function->inputcollid, COERCE_EXPLICIT_CALL));
      spec_.filters = lappend(spec_.filters, function->aggfilter);
    }
    refusal_ = why_not();
    if (refusal_ != nullptr) note_refusal(Operation::kWindow, refusal_);
  }

  List* clauses() const { return list_concat_copy(clause_.partitionClause, clause_.orderClause); }
  bool stops_early() const { return run_conditions_of(stock_) != NIL; }
  // Whether the stock plan may end before it has read much, which no cost tells.
  bool reads_little() const {
    return stops_early() && clause_.partitionClause == NIL && !IsA(&below_, SortPath);
  }

  Path* path_over(RelOptInfo* rel, Path* input) const {
    input = sorted_by(root_, rel, input, clauses());
    if (refusal_ != nullptr || !is_enabled(Method::kWindow)) return stock_path_over(input);

    BatchPath& path = BatchPath::over(root_, Method::kWindow, rel, input);
    path.spec = StoredSpec(spec_);
    path.columns = functions_;
    path.conditions = stock_.qual;
    path.path().pathtarget = stock_.path.pathtarget;
    path.path().pathkeys = input->pathkeys;
    constexpr Nanoseconds kRow = 8;
    constexpr Nanoseconds kFunction = 6;
    const Nanoseconds per_row =
        kRow + 2 * work::kColumn * list_length(clauses()) + kFunction * list_length(functions_);
    // The stock path's startup cost says how much of the input its frames look ahead to.
    const double ahead =
        std::clamp((stock_.path.startup_cost - below_.startup_cost) /
                       std::max(stock_.path.total_cost - below_.startup_cost, 1e-9),
                   0.0, 1.0);
    path.path().startup_cost += ahead * (path.path().total_cost - path.path().startup_cost);
    path.add_work(0, input->rows * per_row);
    return &path.path();
  }

 private:
  bool has_option(int options) const { return (clause_.frameOptions & options) != 0; }

  Path* stock_path_over(Path* input) const {
    auto& window = *make_in<WindowAggPath>(CurrentMemoryContext, stock_);
    window.subpath = input;
    window.path.pathkeys = input->pathkeys;
    window.path.parallel_safe = window.path.parent->consider_parallel && input->parallel_safe;
    window.path.startup_cost += input->startup_cost - below_.startup_cost;
    window.path.total_cost += input->total_cost - below_.total_cost;
    window.path.startup_cost = std::min(window.path.startup_cost, window.path.total_cost);
    forget_disabled_nodes(window.path);
    inherit_disabled_nodes(window.path, *input);
    return &window.path;
  }

  const char* why_not_frame() {
    if (has_option(FRAMEOPTION_EXCLUSION)) return "its frame has EXCLUDE";
    if (!has_option(FRAMEOPTION_START_OFFSET | FRAMEOPTION_END_OFFSET)) return nullptr;
    if (!has_option(FRAMEOPTION_ROWS)) return "its frame has an offset in RANGE or GROUPS";
    const std::optional<int> start =
        has_option(FRAMEOPTION_START_OFFSET) ? constant_between(clause_.startOffset, 0) : 0;
    const std::optional<int> end =
        has_option(FRAMEOPTION_END_OFFSET) ? constant_between(clause_.endOffset, 0) : 0;
    if (!start || !end) return "an offset of its frame is not a valid constant";
    spec_.start_offset = has_option(FRAMEOPTION_START_OFFSET_PRECEDING) ? -*start : *start;
    spec_.end_offset = has_option(FRAMEOPTION_END_OFFSET_PRECEDING) ? -*end : *end;
    return nullptr;
  }

  const char* why_not_aggregate(const WindowFunc& function) const {
    const AggregateDefinition definition(function.winfnoid, function.args);
    if (definition.row.aggfinalmodify != AGGMODIFY_READ_ONLY)
      return "an aggregate's final function changes its state";
    const bool can_take_back =
        definition.family == AggregateFamily::kCount || definition.family == AggregateFamily::kSum;
    if (OidIsValid(definition.row.aggminvtransfn) && !can_take_back &&
        !has_option(FRAMEOPTION_START_UNBOUNDED_PRECEDING))
      return "its frame moves, and an aggregate has an inverse function";
    // The stock node evaluates an aggregate's arguments for the rows that it adds to a frame.
    const bool adds_each_row = spec_.start_offset <= 0 && spec_.end_offset >= 0 && !stops_early() &&
                               !may_stop_early(*root_, InputOrder::kAsNeeded);
    return adds_each_row ? nullptr : why_not_read_ahead(function);
  }

  static const char* why_not_read_ahead(const WindowFunc& function) {
    return can_fail(function.args) || can_fail(function.aggfilter)
               ? "an argument could raise an error for a row that is not needed"
               : nullptr;
  }

  const char* why_not_function(const WindowFunc& function) const {
    if (has_side_effects(root_, function.args) || has_side_effects(root_, function.aggfilter))
      return "an argument is volatile";
    if (function.winagg) return why_not_aggregate(function);
    if (function.winfnoid >= FirstGenbkiObjectId) return "a window function is not built in";
    const bool is_tile = function.winfnoid == F_NTILE;
    const bool is_position = is_tile || function.winfnoid == F_NTH_VALUE;
    if ((is_tile || list_length(function.args) > 1) &&
        !constant_between(list_nth(function.args, is_tile ? 0 : 1),
                          is_position ? 1 : -kFarthestRow)) {
      return "a function's number of rows is not a valid constant";
    }
    return why_not_read_ahead(function);
  }

  const char* why_not() {
    if (const char* refusal = why_not_frame()) return refusal;
    for (const WindowFunc* function : Members<WindowFunc*>(functions_)) {
      if (const char* refusal = why_not_function(*function)) return refusal;
    }
    constexpr int kColumns =
        PVC_INCLUDE_AGGREGATES | PVC_INCLUDE_WINDOWFUNCS | PVC_INCLUDE_PLACEHOLDERS;
    for (Node* used : Members<Node*>(pull_var_clause(
             as_node(list_concat_copy(spec_.run_conditions, stock_.qual)), kColumns))) {
      if (!list_member(functions_, used) && !list_member(below_.pathtarget->exprs, used))
        return "a condition on it has a window function of its own";
    }
    return why_not_scan_tuple(*below_.pathtarget);
  }

  PlannerInfo* root_;
  // Copies, because adding a path may free the stock ones.
  WindowAggPath stock_;
  const WindowClause& clause_;
  Path below_;
  List* functions_ = NIL;
  WindowSpec spec_;
  const char* refusal_;
};

// Null below the lowest window.
const WindowAggPath* window_at(Path* path, const RelOptInfo* rel) {
  if (path->parent == rel && (IsA(path, SortPath) || IsA(path, IncrementalSortPath)))
    path = reinterpret_cast<SortPath*>(path)->subpath;
  return path->parent == rel ? node_if<WindowAggPath>(path, T_WindowAggPath) : nullptr;
}

}  // namespace

void add_window_paths(PlannerInfo* root, RelOptInfo* input, RelOptInfo* rel) {
  const WindowFuncLists* functions =
      find_window_functions(as_node(root->processed_tlist), list_length(root->parse->windowClause));
  List* windows = NIL;
  for (const WindowAggPath* stock = window_at(static_cast<Path*>(linitial(rel->pathlist)), rel);
       stock != nullptr; stock = window_at(stock->subpath, rel)) {
    windows = lcons(make_in<WindowPlanner>(CurrentMemoryContext, root, *stock,
                                           functions->windowFuncs[stock->winclause->winref]),
                    windows);
  }
  if (windows == NIL) return;
  const auto& lowest = *static_cast<WindowPlanner*>(linitial(windows));
  const bool stops_early = static_cast<WindowPlanner*>(llast(windows))->stops_early();
  List* order = pathkeys_of(root, lowest.clauses());
  for (Path* path : Members<Path*>(inputs_to_stream(root, input, order, stops_early))) {
    if (stops_early && lowest.reads_little() && !pathkeys_contained_in(order, path->pathkeys))
      continue;
    for (const WindowPlanner* window : Members<WindowPlanner*>(windows))
      path = window->path_over(rel, path);
    add_path(rel, path);
  }
}

}  // namespace mmrel
