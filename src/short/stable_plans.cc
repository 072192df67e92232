#include "mmrel/short/stable_plans.h"

#include "mmrel/access/cost_model.h"
#include "mmrel/query/plan_spec.h"
#include "mmrel/shims/internals/plan_tree.h"

extern "C" {
#include "catalog/pg_aggregate.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

enum class Demand : uint8_t {
  kAllRows,
  // A LIMIT above the node stops it early.
  kLimited,
  // The node runs again and again, until a LIMIT has enough rows.
  kRepeated,
};

// An index scan's estimate is only an average over the values.
bool gives_one_row(Plan& plan) {
  if (!is_index_scan(plan)) return plan.plan_rows <= 1 && !IsA(&plan, NestLoop);
  const std::optional<ScanBounds> bounds = ScanBounds::of(plan);
  return bounds && bounds->finds_one_row;
}

// Whether the node computes aggregates, and each is one like min or max that an index could answer.
bool finds_only_extremes(Plan& plan) {
  if (!IsA(&plan, Agg) && !has_method(plan, Method::kAggregate)) return false;
  List* outputs =
      IsA(&plan, Agg) ? plan.targetlist : castNode(CustomScan, &plan)->custom_scan_tlist;
  bool has_any = false;
  for (Node* part : Members<Node*>(
           pull_var_clause(as_node(outputs), PVC_INCLUDE_AGGREGATES | PVC_RECURSE_PLACEHOLDERS))) {
    const auto* call = node_if<Aggref>(part, T_Aggref);
    if (call == nullptr) continue;
    const Oid order =
        GetSysCacheOid1(AGGFNOID, Anum_pg_aggregate_aggsortop, ObjectIdGetDatum(call->aggfnoid));
    if (!OidIsValid(order)) return false;
    has_any = true;
  }
  return has_any;
}

class StabilityCheck {
 public:
  explicit StabilityCheck(OpenRanges allowed) : allowed_(allowed) {}

  bool passes(Plan& plan, Demand demand) {
    if (applies_limit(plan)) demand = Demand::kLimited;
    if (is_index_scan(plan)) return is_cheap(plan, demand) && passes_scan(plan, demand);
    has_alternative_ |=
        IsA(&plan, Sort) || has_method(plan, Method::kSort) || finds_only_extremes(plan);
    switch (nodeTag(&plan)) {
      case T_NestLoop:
        return is_cheap(plan, demand) && passes_loop(*castNode(NestLoop, &plan), demand);
      case T_Limit:
        return passes(*plan.lefttree, Demand::kLimited);
      case T_Append:
      case T_CteScan:
      case T_FunctionScan:
      case T_IncrementalSort:
      case T_LockRows:
      case T_MergeAppend:
      case T_Result:
      case T_SubqueryScan:
      case T_TidScan:
      case T_ValuesScan:
        return passes_inputs(plan, demand);
      case T_Agg:
      case T_Group:
      case T_ModifyTable:
      case T_Sort:
      case T_Unique:
      case T_WindowAgg:
        return passes_inputs(plan, Demand::kAllRows);
      default:
        return (has_method(plan, Method::kAggregate) || has_method(plan, Method::kSort)) &&
               passes_inputs(plan, Demand::kAllRows);
    }
  }

  // If the range is wide, it may be far better to read in the order of a sort or of a maximum, or
  // to start from the other table of a join.
  bool has_risky_range() const { return has_open_range_ && has_alternative_; }

 private:
  static bool applies_limit(Plan& plan) {
    return has_method(plan, Method::kIndexScan) &&
           spec_of<IndexScanSpec>(*castNode(CustomScan, &plan)).count != NIL;
  }

  static bool is_cheap(const Plan& plan, Demand demand) {
    return demand == Demand::kLimited || is_short(plan);
  }

  bool passes_inputs(Plan& plan, Demand demand) {
    bool all_pass = true;
    for_each_input(plan, [&](Plan& input) { all_pass = all_pass && passes(input, demand); });
    return all_pass;
  }

  bool passes_loop(NestLoop& loop, Demand demand) {
    Plan& outer = *loop.join.plan.lefttree;
    Plan& inner = *loop.join.plan.righttree;
    // A lateral subquery cannot come first.
    const bool is_lateral = loop.nestParams != NIL && (IsA(&inner, Limit) || IsA(&inner, Agg));
    const bool drops_rows = !is_index_scan(inner) || filters_of(inner) != NIL ||
                            2 * loop.join.plan.plan_rows < outer.plan_rows;
    has_alternative_ |= !is_lateral && drops_rows;
    const bool is_unbounded = demand != Demand::kAllRows && !gives_one_row(outer);
    return (loop.nestParams != NIL || gives_one_row(outer) || gives_one_row(inner)) &&
           !(is_unbounded && has_statement_parameter(loop.join.joinqual)) &&
           passes(outer, demand) &&
           passes(inner, is_unbounded ? Demand::kRepeated : Demand::kAllRows);
  }

  bool passes_scan(Plan& scan, Demand demand) {
    const std::optional<ScanBounds> bounds = ScanBounds::of(scan);
    if (!bounds || (demand == Demand::kRepeated && bounds->has_varying_filter)) return false;
    if (bounds->finds_one_row) return true;
    has_open_range_ |= bounds->has_open_range;
    const bool has_conditions = index_conditions_of(scan) != NIL;
    if (bounds->has_better_way) return false;
    if (demand == Demand::kLimited) return has_conditions || !bounds->has_varying_filter;
    return has_conditions && !bounds->tests_entries && !bounds->is_skewed &&
           (!bounds->has_open_range || allowed_ == OpenRanges::kAnywhere);
  }

  OpenRanges allowed_;
  bool has_open_range_ = false;
  bool has_alternative_ = false;
};

}  // namespace

bool is_short(const Plan& plan) {
  constexpr Nanoseconds kLongestRun = 200'000;
  return cpu_operator_cost > 0 && work::time_of(plan.total_cost, cpu_operator_cost) <= kLongestRun;
}

// A scan that filters never applies a LIMIT itself, so its cost is that of all its rows.
Cost cost_of_long_search(const PlannedStmt& statement) {
  Cost most = 0;
  holds_for_all_nodes(statement, [&](Plan& plan) {
    if (!is_short(plan) && !holds_from(plan, [](Plan& below) { return filters_of(below) == NIL; }))
      most = std::max(most, plan.total_cost);
    return true;
  });
  return most;
}

bool is_stable(const PlannedStmt& statement, OpenRanges allowed) {
  StabilityCheck check(allowed);
  for (Plan* subquery : Members<Plan*>(statement.subplans)) {
    if (subquery != nullptr && !check.passes(*subquery, Demand::kAllRows)) return false;
  }
  return check.passes(*statement.planTree, Demand::kAllRows) && !check.has_risky_range();
}

}  // namespace mmrel
