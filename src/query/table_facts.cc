#include "mmrel/query/table_facts.h"

#include <cmath>

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/tid.h"

extern "C" {
#include "access/table.h"
#include "catalog/pg_am.h"
#include "nodes/pathnodes.h"
#include "optimizer/paths.h"
#include "optimizer/plancat.h"
}

namespace mmrel {
namespace {

constexpr size_t kSampledPartitions = 16;
// A table that was never analyzed may be about to fill up under a cached plan.
constexpr double kLeastRowsBeforeAnalyze = 1000;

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
    if (info->rel_parallel_workers < 0 && !RelationUsesLocalBuffers(relation)) {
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

}  // namespace

void install_table_facts() {
  next_relation_info_hook = std::exchange(get_relation_info_hook, describe_relation);
}

void estimate_table_size(Relation relation, int32* /*widths*/, BlockNumber* pages, double* rows,
                         double* all_visible) {
  *pages = 0;
  *all_visible = 0;
  // A query of another session's temporary table fails only when it is run.
  if (RELATION_IS_OTHER_TEMP(relation)) {
    *rows = kLeastRowsBeforeAnalyze;
    return;
  }
  const Table& table = table_of(relation);
  *rows = std::round(count_rows(table.rows)) + static_cast<double>(table.demand.rows);
  if (relation->rd_rel->reltuples < 0 && !relation->rd_rel->relhassubclass) {
    *rows = std::max(*rows, kLeastRowsBeforeAnalyze);
  }
}

}  // namespace mmrel
