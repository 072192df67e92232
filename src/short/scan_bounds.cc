#include "mmrel/short/scan_bounds.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/plan_spec.h"

extern "C" {
#include "access/table.h"
#include "catalog/pg_statistic.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// A scan of more rows is no longer short.
constexpr double kMostRowsOfValue = 1000;

// A tree walker.
bool contains_statement_parameter(Node* node, void* context) {
  if (node == nullptr) return false;
  if (IsA(node, Query))
    return walk_query(castNode(Query, node), contains_statement_parameter, context);
  return (IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN) ||
         walk_expression(node, contains_statement_parameter, context);
}

IndexScanSpec index_spec_of(Plan& scan) {
  return spec_of<IndexScanSpec>(*castNode(CustomScan, &scan));
}

Oid scanned_index(Plan& scan) {
  if (IsA(&scan, IndexScan)) return castNode(IndexScan, &scan)->indexid;
  return IsA(&scan, IndexOnlyScan) ? castNode(IndexOnlyScan, &scan)->indexid
                                   : index_spec_of(scan).index;
}

// The share of the rows that have the most common value of an index's column, or 0 if none stands
// out.
double share_of_most_common(Relation index, int column) {
  const AttrNumber in_table = index->rd_index->indkey.values[column];
  // An expression's statistics belong to the index.
  HeapTuple statistics = SearchSysCache3(
      STATRELATTINH,
      ObjectIdGetDatum(in_table != 0 ? index->rd_index->indrelid : RelationGetRelid(index)),
      Int16GetDatum(static_cast<int16>(in_table != 0 ? in_table : column + 1)),
      BoolGetDatum(false));
  if (statistics == nullptr) return 0;
  double share = 0;
  if (AttStatsSlot common;
      get_attstatsslot(&common, statistics, STATISTIC_KIND_MCV, InvalidOid, ATTSTATSSLOT_NUMBERS)) {
    share = common.numbers[0];
    free_attstatsslot(&common);
  }
  ReleaseSysCache(statistics);
  return share;
}

class BoundsReader {
 public:
  BoundsReader(Plan& scan, Relation table, Relation index)
      : scan_(scan), table_(table), index_(index) {
    const List* conditions = index_conditions_of(scan);
    for (int at = 0; at < list_length(conditions); at++)
      add(static_cast<Node*>(list_nth(conditions, at)), at);
  }

  ScanBounds read() const {
    const int columns = IndexRelationGetNumberOfKeyAttributes(index_);
    int equal_columns = 0;
    while (bms_is_member(equal_columns, equal_)) equal_columns++;

    ScanBounds bounds;
    bounds.finds_one_row = index_->rd_index->indisunique && bms_num_members(single_) == columns;
    bounds.has_open_range = equal_columns == 0 && bms_is_member(0, varying_);
    bounds.is_skewed =
        bms_overlap(equal_, varying_) && rows_at_most(equal_columns) > kMostRowsOfValue;
    // A ttree is narrowed by a range after its equalities, and an mmhash only by all its columns.
    const int last_narrowing = !is_mmhash(index_) || equal_columns == columns ? equal_columns : -1;
    for (int column = last_narrowing; (column = bms_next_member(varying_, column)) >= 0;) {
      bounds.tests_entries = true;
      bounds.has_better_way |= is_in_other_index(index_->rd_index->indkey.values[column]);
    }
    for (Node* condition : Members<Node*>(filters_of(scan_))) {
      if (!has_statement_parameter(condition)) continue;
      bounds.has_varying_filter = true;
      bounds.has_better_way |= IsA(condition, ScalarArrayOpExpr);
      for (const Var* column : Members<Var*>(pull_var_clause(condition, 0))) {
        const AttrNumber number = table_column_of(*column);
        // A filter such as LIKE can narrow this very index, once its value is known.
        bounds.has_better_way |= is_in_other_index(number) || columns_of(index_).test(number - 1);
      }
    }
    return bounds;
  }

 private:
  // In a stock node's condition, the first Var stands for the index's column.
  void add(Node* condition, int position) {
    const int column = IsA(&scan_, CustomScan)
                           ? list_nth_int(index_spec_of(scan_).index_columns, position) - 1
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

  // For one value in each of the index's first columns.
  double rows_at_most(int columns) const {
    if (index_->rd_index->indisunique && columns == IndexRelationGetNumberOfKeyAttributes(index_))
      return 1;
    double share = 1;
    for (int column = 0; column < columns; column++)
      share = std::min(share, share_of_most_common(index_, column));
    return share * table_->rd_rel->reltuples;
  }

  AttrNumber table_column_of(const Var& column) const {
    if (IsA(&scan_, IndexOnlyScan)) return index_->rd_index->indkey.values[column.varattno - 1];
    const auto* custom = node_if<CustomScan>(&scan_, T_CustomScan);
    if (custom == nullptr) return column.varattno;
    return as_column(
               list_nth_node(TargetEntry, custom->custom_scan_tlist, column.varattno - 1)->expr)
        ->varattno;
  }

  // Also true for what is no plain column.
  bool is_in_other_index(AttrNumber column) const {
    bool is_found = column <= 0;
    for (const Oid oid : Members<Oid>(RelationGetIndexList(table_))) {
      if (is_found || oid == RelationGetRelid(index_)) continue;
      Relation other = index_open(oid, AccessShareLock);
      is_found = columns_of(other).test(column - 1);
      index_close(other, AccessShareLock);
    }
    return is_found;
  }

  Plan& scan_;
  Relation table_;
  Relation index_;
  // Columns of the index, from 0: those with an equality, with an equality to a single value, and
  // with a varying condition.
  Bitmapset* equal_ = nullptr;
  Bitmapset* single_ = nullptr;
  Bitmapset* varying_ = nullptr;
};

}  // namespace

bool has_statement_parameter(void* expression) {
  return contains_statement_parameter(static_cast<Node*>(expression), nullptr);
}

bool is_index_scan(const Plan& plan) {
  return IsA(&plan, IndexScan) || IsA(&plan, IndexOnlyScan) || has_method(plan, Method::kIndexScan);
}

const List* index_conditions_of(Plan& plan) {
  if (IsA(&plan, IndexScan)) return castNode(IndexScan, &plan)->indexqual;
  if (IsA(&plan, IndexOnlyScan)) return castNode(IndexOnlyScan, &plan)->indexqual;
  return is_index_scan(plan) ? index_spec_of(plan).conditions : NIL;
}

List* filters_of(Plan& plan) {
  if (IsA(&plan, NestLoop))
    return list_concat_copy(castNode(NestLoop, &plan)->join.joinqual, plan.qual);
  return has_method(plan, Method::kIndexScan) || has_method(plan, Method::kScan)
             ? list_concat_copy(vector_filter_of(*castNode(CustomScan, &plan)), plan.qual)
             : plan.qual;
}

std::optional<ScanBounds> ScanBounds::of(Plan& index_scan) {
  assert(is_index_scan(index_scan));
  Relation index = index_open(scanned_index(index_scan), NoLock);
  Relation table = table_open(index->rd_index->indrelid, NoLock);
  std::optional<ScanBounds> bounds;
  if (native_method_of(index) != nullptr) bounds = BoundsReader(index_scan, table, index).read();
  table_close(table, NoLock);
  index_close(index, NoLock);
  return bounds;
}

}  // namespace mmrel
