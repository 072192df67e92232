#include "mmrel/query/costs.h"

#include <cmath>
#include <tuple>

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/tid.h"
#include "mmrel/query/plan/work.h"

extern "C" {
#include "access/table.h"
#include "catalog/pg_am.h"
#include "nodes/pathnodes.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/plancat.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"
}

namespace mmrel {
namespace {

constexpr size_t kSampledPartitions = 16;
// A table that was never analyzed may be about to fill up under a cached plan.
constexpr double kLeastRowsBeforeAnalyze = 1000;

// An index scan fetches few rows ahead, so a row costs it several of a batch's accesses.
constexpr double kAccessesPerRow = 5;

// In units of cpu_operator_cost.
constexpr double kOperatorsPerListedEntry = 4;
constexpr double kOperatorsPerLevel = 2;
constexpr double kOperatorsPerBucket = 1;

get_relation_info_hook_type next_relation_info_hook = nullptr;

double count_rows(const Segment& rows) {
  const size_t count = rows.partition_count();
  const size_t samples = std::min(count, kSampledPartitions);
  size_t live = 0;
  size_t open = 0;
  for (size_t sample = 0; sample < samples; sample++) {
    const Partition& partition =
        rows.partition(static_cast<PartitionId>((2 * sample + 1) * count / (2 * samples)));
    live += partition.current_count();
    open += partition.frame() != nullptr ? 1 : 0;
  }
  const auto partitions = static_cast<double>(rows.open_count());
  return open > 0 ? partitions * static_cast<double>(live) / static_cast<double>(open)
                  : partitions * kMaxSlots / 4;
}

// BRIN's estimate divides the table's pages into ranges.
void estimate_summary_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                           Cost* total, Selectivity* selectivity, double* correlation,
                           double* pages) {
  RelOptInfo* table = path->indexinfo->rel;
  Relation index = index_open(path->indexinfo->indexoid, NoLock);
  table->pages = static_cast<BlockNumber>(std::ceil(table->tuples / kRowsPerBlock));
  index->rd_indam->amcostestimate(root, path, loops, startup, total, selectivity, correlation,
                                  pages);
  table->pages = 0;
  index_close(index, NoLock);
}

// The planner would derive this from the number of pages. The rule is the same.
int count_workers(const Table& table) {
  int workers = 0;
  const size_t pages = (table.rows.open_count() + table.demand.partitions) * kFrameSize / BLCKSZ;
  for (size_t least = std::max(min_parallel_table_scan_size, 1); pages >= least; least *= 3)
    workers++;
  return min_parallel_table_scan_size == 0 ? std::max(workers, 1) : workers;
}

void describe_relation(PlannerInfo* root, Oid oid, bool is_parent, RelOptInfo* info) {
  if (next_relation_info_hook != nullptr) next_relation_info_hook(root, oid, is_parent, info);
  Relation relation = table_open(oid, NoLock);
  // An index build asks with no join tree, and as if for a parent. A parallel one would not hear
  // that old versions have other keys, and that old snapshots must keep off the index.
  if (root->parse->jointree == nullptr && is_mmrel(relation) &&
      table_of(relation).rows.usage().note_bytes > 0) {
    info->rel_parallel_workers = 0;
  }
  if (!is_parent && is_mmrel(relation)) {
    if (info->rel_parallel_workers < 0) {
      info->rel_parallel_workers = count_workers(table_of(relation));
    }
    // The planner matches row comparisons only with btree indexes, so an ordered one poses as that.
    for (IndexOptInfo* index : Members<IndexOptInfo*>(info->indexlist)) {
      if (index->sortopfamily != nullptr) index->relam = BTREE_AM_OID;
      if (index->relam == BRIN_AM_OID && !index->hypothetical) {
        index->amcostestimate =
            std::bit_cast<decltype(index->amcostestimate)>(&estimate_summary_cost);
      }
    }
  }
  table_close(relation, NoLock);
}

// The conditions that narrow a scan, as Ranges uses them.
struct Bounds {
  List* conditions = NIL;
  int equal_columns = 0;
  double ranges = 1;
  bool matches_null = false;
};

// Whether the condition is an equality. Counts the elements of an IN list.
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

// The costs of starting and of it all, and the share of the rows that are read. The cache misses of
// fetching those are charged here.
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
  const Cost per_row = kAccessesPerRow * work::access(rows * work::kBytesOfRow) / work::kOperator *
                       cpu_operator_cost;
  const Cost startup =
      search + index_other_operands_eval_cost(root, get_quals_from_indexclauses(path.indexclauses));
  return {startup, startup + (bounds.ranges - 1) * search + clamp_row_est(share * rows) * per_row,
          share};
}

}  // namespace

void install_planner_hooks() {
  next_relation_info_hook = std::exchange(get_relation_info_hook, describe_relation);
}

void estimate_table_size(Relation relation, int32* /*widths*/, BlockNumber* pages, double* rows,
                         double* all_visible) {
  *pages = 0;
  *all_visible = 0;
  const Table& table = table_of(relation);
  *rows = std::round(count_rows(table.rows)) + static_cast<double>(table.demand.rows);
  if (relation->rd_rel->reltuples < 0 && !relation->rd_rel->relhassubclass) {
    *rows = std::max(*rows, kLeastRowsBeforeAnalyze);
  }
}

// With a perfect correlation the planner charges for the table's share of pages, which is none.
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
  const bool whole = bounds.equal_columns == path->indexinfo->nkeycolumns;
  std::tie(*startup, *total, *selectivity) =
      whole ? estimate_searches(root, *path, bounds, kOperatorsPerBucket)
            : estimate_searches(root, *path, {},
                                path->indexinfo->rel->tuples * kOperatorsPerListedEntry);
  *correlation = 1;
  *pages = 0;
}

}  // namespace mmrel
