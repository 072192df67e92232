#include "mmrel/query/table_facts.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/shims/internals/planner.h"

extern "C" {
#include "access/table.h"
#include "nodes/pathnodes.h"
#include "optimizer/paths.h"
#include "optimizer/plancat.h"
}

namespace mmrel {
namespace {

// The number of parallel workers. The planner would derive it from the number of pages, but an
// mmrel table reports none, so this applies the same rule to the table's memory.
int count_workers(const Table& table) {
  int workers = 0;
  const size_t pages = (table.rows.open_count() + table.loading.partitions) * kFrameSize / BLCKSZ;
  for (size_t least = std::max(min_parallel_table_scan_size, 1); pages >= least; least *= 3)
    workers++;
  return min_parallel_table_scan_size == 0 ? std::max(workers, 1) : workers;
}

}  // namespace

void describe_relation(PlannerInfo* root, Oid oid, bool is_parent, RelOptInfo* info) {
  Relation relation = table_open(oid, NoLock);
  // A parallel index build would not report that old row versions have other keys, which must keep
  // old snapshots from using the index. So a table with undo is indexed serially.
  if (is_planning_index_build(*root) && is_mmrel(relation) &&
      table_of(relation).rows.usage().note_bytes > 0) {
    info->rel_parallel_workers = 0;
  }
  if (!is_parent && is_mmrel(relation)) {
    if (info->rel_parallel_workers < 0 && !RelationUsesLocalBuffers(relation)) {
      info->rel_parallel_workers = count_workers(table_of(relation));
    }
    for (IndexOptInfo* index : Members<IndexOptInfo*>(info->indexlist))
      disguise_for_planner(*index);
  }
  table_close(relation, NoLock);
}

}  // namespace mmrel
