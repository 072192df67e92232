#include "mmrel/access/index/costs.h"

#include <cmath>
#include <tuple>

#include "mmrel/table/registry.h"

extern "C" {
#include "access/stratnum.h"
#include "access/table.h"
#include "catalog/pg_statistic.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"
}

namespace mmrel {
namespace {

// An index scan prefetches only a few rows, so a row costs it as much as several accesses of a
// batch.
constexpr double kAccessesPerRow = 5;

// In units of cpu_operator_cost.
constexpr double kOperatorsPerListedEntry = 4;
constexpr double kOperatorsPerLevel = 2;
constexpr double kOperatorsPerBucket = 1;

// The conditions that narrow a scan, as Ranges uses them.
struct Bounds {
  List* conditions = NIL;
  int equal_columns = 0;
  double ranges = 1;
  bool matches_null = false;
};

// Adds a condition to the bounds, and returns whether it is an equality. An IN list multiplies the
// number of ranges.
bool add_condition(PlannerInfo* root, Bounds& bounds, RestrictInfo* condition,
                   const IndexOptInfo& index, int column) {
  const auto is_equality = [&](Oid comparison) {
    return index.sortopfamily == nullptr ||
           get_op_opfamily_strategy(comparison, index.opfamily[column]) == BTEqualStrategyNumber;
  };
  bounds.conditions = lappend(bounds.conditions, condition);
  Expr* clause = condition->clause;
  if (IsA(clause, NullTest) && castNode(NullTest, clause)->nulltesttype == IS_NULL) {
    bounds.matches_null = true;
    return true;
  }
  if (IsA(clause, OpExpr)) return is_equality(castNode(OpExpr, clause)->opno);
  if (!IsA(clause, ScalarArrayOpExpr)) return false;

  const auto* list = castNode(ScalarArrayOpExpr, clause);
  if (!is_equality(list->opno)) {
    bounds.conditions = list_delete_last(bounds.conditions);
    return false;
  }
  bounds.ranges *= std::max(count_elements(root, static_cast<Node*>(lsecond(list->args))), 1.0);
  return true;
}

Bounds bounds_of(PlannerInfo* root, const IndexPath& path) {
  Bounds bounds;
  for (const IndexClause* clause : Members<IndexClause*>(path.indexclauses)) {
    if (clause->indexcol > bounds.equal_columns) break;
    for (RestrictInfo* condition : Members<RestrictInfo*>(clause->indexquals)) {
      if (add_condition(root, bounds, condition, *path.indexinfo, clause->indexcol)) {
        bounds.equal_columns = clause->indexcol + 1;
      }
    }
  }
  return bounds;
}

// Returns the startup cost, the total cost, and the share of the rows that are read. The costs
// include the cache misses of fetching those rows.
std::tuple<Cost, Cost, Selectivity> estimate_searches(PlannerInfo* root, const IndexPath& path,
                                                      const Bounds& bounds,
                                                      double operators_per_search) {
  IndexOptInfo* index = path.indexinfo;
  const double rows = std::max(index->rel->tuples, 1.0);
  Selectivity share =
      clauselist_selectivity(root, add_predicate_to_index_quals(index, bounds.conditions),
                             static_cast<int>(index->rel->relid), JOIN_INNER, nullptr);
  if (index->unique && bounds.equal_columns == index->nkeycolumns && !bounds.matches_null) {
    share = std::min(share, bounds.ranges / rows);
  }

  const Cost search = operators_per_search * cpu_operator_cost;
  Nanoseconds miss = miss_work(root, *index->rel);
  if (miss > 0) miss *= 1 - clustering_of(root, *index);
  const Cost per_row = (kAccessesPerRow * work::access(rows * work::kBytesPerRow) + miss) /
                       work::kOperator * cpu_operator_cost;
  const Cost startup =
      search + index_other_operands_eval_cost(root, get_quals_from_indexclauses(path.indexclauses));
  return {startup, startup + (bounds.ranges - 1) * search + clamp_row_est(share * rows) * per_row,
          share};
}

}  // namespace

double clustering_of(PlannerInfo* root, const IndexOptInfo& index) {
  if (index.sortopfamily == nullptr) return 0;
  VariableStatData column;
  examine_variable(root, as_node(linitial_node(TargetEntry, index.indextlist)->expr), 0, &column);
  double correlation = 0;
  if (AttStatsSlot slot; column.statsTuple != nullptr &&
                         get_attstatsslot(&slot, column.statsTuple, STATISTIC_KIND_CORRELATION,
                                          InvalidOid, ATTSTATSSLOT_NUMBERS)) {
    correlation = slot.numbers[0];
    free_attstatsslot(&slot);
  }
  ReleaseVariableStats(column);
  return correlation * correlation;
}

Nanoseconds miss_work(PlannerInfo* root, const RelOptInfo& table) {
  if (shared_arena().bytes_swapped() == 0) return 0;
  Relation relation = table_open(root->simple_rte_array[table.relid]->relid, NoLock);
  const Table* found = find_table(FileKey::of(relation));
  const size_t partitions = found != nullptr ? found->rows.open_count() : 0;
  const size_t evicted = found != nullptr ? found->rows.swapped_count() : 0;
  table_close(relation, NoLock);
  return evicted > 0 ? work::kMiss * static_cast<double>(evicted) /
                           static_cast<double>(std::max(partitions, evicted))
                     : 0;
}

// A perfect correlation makes the planner charge for a share of the table's pages, and an mmrel
// table reports no pages.
void estimate_ttree_cost(PlannerInfo* root, IndexPath* path, double /*loops*/, Cost* startup,
                         Cost* total, Selectivity* selectivity, double* correlation,
                         double* pages) {
  const double levels = std::ceil(std::log2(std::max(path->indexinfo->rel->tuples, 1.0) + 1));
  std::tie(*startup, *total, *selectivity) =
      estimate_searches(root, *path, bounds_of(root, *path), levels * kOperatorsPerLevel);
  *correlation = 1;
  *pages = 0;
}

// Without a condition on every column, all entries are listed before the first is returned.
void estimate_mmhash_cost(PlannerInfo* root, IndexPath* path, double /*loops*/, Cost* startup,
                          Cost* total, Selectivity* selectivity, double* correlation,
                          double* pages) {
  const Bounds bounds = bounds_of(root, *path);
  const bool has_all_columns = bounds.equal_columns == path->indexinfo->nkeycolumns;
  std::tie(*startup, *total, *selectivity) =
      has_all_columns ? estimate_searches(root, *path, bounds, kOperatorsPerBucket)
                      : estimate_searches(root, *path, {},
                                          path->indexinfo->rel->tuples * kOperatorsPerListedEntry);
  *correlation = 1;
  *pages = 0;
}

}  // namespace mmrel
