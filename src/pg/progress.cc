#include "mmrel/pg/progress.h"

extern "C" {
#include "commands/progress.h"
#include "pgstat.h"
}

namespace mmrel {
namespace {

// An index's expression may need another table, so calls of with_progress can nest.
Progress* innermost = nullptr;

bool is_creating_index() {
  return MyBEEntry != nullptr && MyBEEntry->st_progress_command == PROGRESS_COMMAND_CREATE_INDEX;
}

// The server numbers an access method's phases from 1. An on-disk index, which is built without a
// Progress, has phases of its own, so its phase column is left alone.
void report_to_server(Activity activity, uint64_t done, uint64_t total) {
  constexpr int kColumns[] = {PROGRESS_CREATEIDX_TUPLES_DONE, PROGRESS_CREATEIDX_TUPLES_TOTAL,
                              PROGRESS_CREATEIDX_SUBPHASE};
  const int64 values[] = {static_cast<int64>(done), static_cast<int64>(total),
                          static_cast<int64>(activity) + 1};
  pgstat_progress_update_multi_param(innermost != nullptr ? 3 : 2, kColumns, values);
}

bool is_index_build_phase(Activity activity) {
  return activity == Activity::kReadingRows || activity == Activity::kSortingEntries ||
         activity == Activity::kAddingEntries;
}

}  // namespace

const char* name_of(Activity activity) {
  switch (activity) {
    case Activity::kStarting:
      return "starting";
    case Activity::kLoadingPartitions:
      return "loading partitions";
    case Activity::kReplayingLog:
      return "replaying the log";
    case Activity::kReadingRows:
      return "reading rows";
    case Activity::kSortingEntries:
      return "sorting entries";
    case Activity::kAddingEntries:
      return "adding entries";
  }
  return nullptr;
}

void with_progress(Progress& progress, Work work) {
  Progress* outer = std::exchange(innermost, &progress);
  report_progress(Activity::kStarting, 0, 0);
  progress.pid = MyProcPid;
  const auto finish = [&] {
    progress.pid = 0;
    innermost = outer;
  };
  on_failure(work, finish);
  finish();
}

void report_index_method(Relation index) {
  if (!is_creating_index()) return;
  pgstat_progress_update_param(PROGRESS_CREATEIDX_ACCESS_METHOD_OID, index->rd_rel->relam);
}

void report_progress(Activity activity, uint64_t done, uint64_t total) {
  if (total != 0) done = std::min(done, total);
  if (is_index_build_phase(activity) && is_creating_index()) {
    report_to_server(activity, done, total);
  }
  if (innermost == nullptr) return;
  innermost->activity.store(activity, std::memory_order_relaxed);
  innermost->done.store(done, std::memory_order_relaxed);
  innermost->total.store(total, std::memory_order_relaxed);
}

}  // namespace mmrel
