#include "mmrel/short/stable_plans.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/cost_model.h"
#include "mmrel/access/index/native.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/plan_spec.h"
#include "mmrel/shims/internals/plan_tree.h"

extern "C" {
#include "access/table.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// A tree walker.
bool contains_statement_parameter(Node* node, void* context) {
  if (node == nullptr) return false;
  if (IsA(node, Query))
    return walk_query(castNode(Query, node), contains_statement_parameter, context);
  return (IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN) ||
         walk_expression(node, contains_statement_parameter, context);
}

bool is_index_scan(const Plan& plan) {
  return IsA(&plan, IndexScan) || IsA(&plan, IndexOnlyScan) || has_method(plan, Method::kIndexScan);
}

// What a scan's conditions say about the rows that it reads.
class ScanBounds {
 public:
  explicit ScanBounds(Plan& scan) : scan_(scan), index_(index_open(index_oid(), NoLock)) {
    const List* conditions = index_conditions_of(scan);
    for (int at = 0; at < list_length(conditions) && is_native(); at++)
      add(static_cast<Node*>(list_nth(conditions, at)), at);
  }
  void close() { index_close(index_, NoLock); }

  bool is_native() const { return native_method_of(index_) != nullptr; }
  bool has_open_range() const { return bms_is_member(0, varying_) && !bms_is_member(0, equal_); }

  // Whether each condition with a parameter narrows the scan, instead of testing its entries.
  bool is_narrowed_by_parameters() const {
    const int count = IndexRelationGetNumberOfKeyAttributes(index_);
    if (is_mmhash(index_)) return bms_num_members(equal_) == count;
    int first_open = 0;
    while (bms_is_member(first_open, equal_)) first_open++;
    return bms_next_member(varying_, first_open) < 0;
  }

  // Whether some value could make another index, or another way to test a list, far better.
  bool has_decisive_filter() const {
    if (finds_one_row()) return false;
    for (Node* condition : Members<Node*>(filter())) {
      if (has_statement_parameter(condition) &&
          (IsA(condition, ScalarArrayOpExpr) || index_conditions_of(scan_) == NIL ||
           reads_indexed_column(condition))) {
        return true;
      }
    }
    return false;
  }

  List* filter() const {
    const auto* custom = node_if<CustomScan>(&scan_, T_CustomScan);
    return custom != nullptr ? list_concat_copy(vector_filter_of(*custom), scan_.qual) : scan_.qual;
  }

 private:
  IndexScanSpec spec() const { return spec_of<IndexScanSpec>(*castNode(CustomScan, &scan_)); }

  Oid index_oid() const {
    if (IsA(&scan_, IndexScan)) return castNode(IndexScan, &scan_)->indexid;
    return IsA(&scan_, IndexOnlyScan) ? castNode(IndexOnlyScan, &scan_)->indexid : spec().index;
  }

  // In a stock node's condition, the first Var stands for the index's column.
  void add(Node* condition, int position) {
    const int column = IsA(&scan_, CustomScan)
                           ? list_nth_int(spec().index_columns, position) - 1
                           : linitial_node(Var, pull_var_clause(condition, 0))->varattno - 1;
    const auto* call = node_if<OpExpr>(condition, T_OpExpr);
    const auto* list = node_if<ScalarArrayOpExpr>(condition, T_ScalarArrayOpExpr);
    const auto* test = node_if<NullTest>(condition, T_NullTest);
    const Oid comparison = call != nullptr ? call->opno : list != nullptr ? list->opno : InvalidOid;
    const bool is_equality = get_op_opfamily_strategy(comparison, index_->rd_opfamily[column]) ==
                             native_method_of(index_)->equality;
    if (is_equality || (test != nullptr && test->nulltesttype == IS_NULL))
      equal_ = bms_add_member(equal_, column);
    if (is_equality && call != nullptr) single_ = bms_add_member(single_, column);
    if (has_statement_parameter(condition)) varying_ = bms_add_member(varying_, column);
  }

  bool finds_one_row() const {
    return index_->rd_index->indisunique &&
           bms_num_members(single_) == IndexRelationGetNumberOfKeyAttributes(index_);
  }

  bool reads_indexed_column(Node* condition) const {
    if (IsA(&scan_, IndexOnlyScan)) return true;
    ColumnSet indexed;
    Relation table = table_open(index_->rd_index->indrelid, NoLock);
    for (const Oid oid : Members<Oid>(RelationGetIndexList(table))) {
      Relation index = index_open(oid, AccessShareLock);
      indexed |= columns_of(index);
      index_close(index, AccessShareLock);
    }
    table_close(table, NoLock);
    for (const Var* column : Members<Var*>(pull_var_clause(condition, 0))) {
      if (const auto* custom = node_if<CustomScan>(&scan_, T_CustomScan))
        column = as_column(
            list_nth_node(TargetEntry, custom->custom_scan_tlist, column->varattno - 1)->expr);
      if (column->varattno <= 0 || indexed.test(column->varattno - 1)) return true;
    }
    return false;
  }

  Plan& scan_;
  Relation index_;
  // Columns of the index, from 0: those with an equality, with an equality to a single value, and
  // with a condition that has a parameter.
  Bitmapset* equal_ = nullptr;
  Bitmapset* single_ = nullptr;
  Bitmapset* varying_ = nullptr;
};

// Whether a LIMIT above a node will stop it early.
enum class Demand : uint8_t { kAllRows, kLimited };

class StabilityCheck {
 public:
  explicit StabilityCheck(OpenRanges allowed) : allowed_(allowed) {}

  bool passes(Plan& plan, Demand demand) {
    if (is_index_scan(plan)) return is_cheap(plan, demand) && passes_scan(plan, demand);
    if (IsA(&plan, Sort) || has_method(plan, Method::kSort)) has_alternative_ = true;
    switch (nodeTag(&plan)) {
      case T_NestLoop:
        return is_cheap(plan, demand) && searches_inner(*castNode(NestLoop, &plan)) &&
               passes(*plan.lefttree, demand) && passes_inner(*plan.righttree);
      case T_Limit:
        return passes(*plan.lefttree, Demand::kLimited);
      case T_Append:
      case T_CteScan:
      case T_FunctionScan:
      case T_LockRows:
      case T_MergeAppend:
      case T_Result:
      case T_SubqueryScan:
      case T_TidScan:
      case T_ValuesScan:
        return passes_inputs(plan, demand);
      case T_Agg:
      case T_ModifyTable:
      case T_Sort:
      case T_Unique:
        return passes_inputs(plan, Demand::kAllRows);
      default:
        return (has_method(plan, Method::kAggregate) || has_method(plan, Method::kSort)) &&
               passes_inputs(plan, Demand::kAllRows);
    }
  }

  // If the range is wide, it may be far better to read in the order of a sort, or to start from the
  // other table of a join.
  bool has_risky_range() const { return has_open_range_ && has_alternative_; }

 private:
  static bool is_cheap(const Plan& plan, Demand demand) {
    return demand == Demand::kLimited || is_short(plan);
  }

  static bool searches_inner(const NestLoop& loop) {
    return loop.nestParams != NIL || loop.join.plan.lefttree->plan_rows <= 1 ||
           loop.join.plan.righttree->plan_rows <= 1;
  }

  bool passes_inputs(Plan& plan, Demand demand) {
    bool all_pass = true;
    for_each_input(plan, [&](Plan& input) { all_pass = all_pass && passes(input, demand); });
    return all_pass;
  }

  bool passes_inner(Plan& plan) {
    has_alternative_ |= !IsA(&plan, IndexScan) || plan.qual != NIL;
    return passes(plan, Demand::kAllRows);
  }

  bool passes_scan(Plan& scan, Demand demand) {
    ScanBounds bounds(scan);
    const bool is_open = bounds.has_open_range();
    has_open_range_ |= is_open;
    const bool is_bounded =
        bounds.is_native() && (demand == Demand::kLimited || index_conditions_of(scan) != NIL) &&
        (!is_open || demand == Demand::kLimited || allowed_ == OpenRanges::kAnywhere) &&
        bounds.is_narrowed_by_parameters() && !bounds.has_decisive_filter();
    bounds.close();
    return is_bounded;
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

bool is_stable(const PlannedStmt& statement, OpenRanges allowed) {
  StabilityCheck check(allowed);
  for (Plan* subquery : Members<Plan*>(statement.subplans)) {
    if (subquery != nullptr && !check.passes(*subquery, Demand::kAllRows)) return false;
  }
  return check.passes(*statement.planTree, Demand::kAllRows) && !check.has_risky_range();
}

bool has_statement_parameter(void* expression) {
  return contains_statement_parameter(static_cast<Node*>(expression), nullptr);
}

const List* index_conditions_of(Plan& plan) {
  if (IsA(&plan, IndexScan)) return castNode(IndexScan, &plan)->indexqual;
  if (IsA(&plan, IndexOnlyScan)) return castNode(IndexOnlyScan, &plan)->indexqual;
  return has_method(plan, Method::kIndexScan)
             ? spec_of<IndexScanSpec>(*castNode(CustomScan, &plan)).conditions
             : NIL;
}

}  // namespace mmrel
