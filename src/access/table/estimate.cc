// The size of a table, for the planner.

#include <cmath>

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"

namespace mmrel {

namespace {

constexpr size_t kSampledPartitions = 16;
// A table that was never analyzed may be about to fill up under a cached plan.
constexpr double kMinRowsBeforeAnalyze = 1000;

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

// Reports the current number of rows, and no pages, since a scan reads none.
void estimate_table_size(Relation relation, int32* /*widths*/, BlockNumber* pages, double* rows,
                         double* all_visible) {
  *pages = 0;
  *all_visible = 0;
  // Planning must not fail for another session's temporary table. As on heap, only execution does.
  if (RELATION_IS_OTHER_TEMP(relation)) {
    *rows = kMinRowsBeforeAnalyze;
    return;
  }
  const Table& table = table_of(relation);
  *rows = std::round(count_rows(table.rows)) + static_cast<double>(table.loading.rows);
  if (relation->rd_rel->reltuples < 0 && !relation->rd_rel->relhassubclass) {
    *rows = std::max(*rows, kMinRowsBeforeAnalyze);
  }
}

}  // namespace

void add_estimate_callbacks(TableAmRoutine& routine) {
  routine.relation_estimate_size = estimate_table_size;
}

}  // namespace mmrel
