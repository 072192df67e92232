// How far a load or an index build has got, for mmrel.progress and the server's view of CREATE
// INDEX.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// The numbers matter: an activity's number plus one is its phase in pg_stat_progress_create_index.
enum class Activity : uint8_t {
  kStarting,
  kLoadingPartitions,
  kReplayingLog,
  kReadingRows,
  kSortingEntries,
  kAddingEntries,
};

// Null for a number that is no activity.
const char* name_of(Activity activity);

// In shared memory. One process at a time writes it, and any may read it without a lock, so its
// figures need not agree with each other.
struct Progress {
  std::atomic<int> pid{0};  // 0 while no work is in progress
  std::atomic<Activity> activity{Activity::kStarting};
  std::atomic<uint64_t> done{0};
  std::atomic<uint64_t> total{0};  // 0 if it is not known
};

// Runs `work`, and sends this process's progress reports to `progress` meanwhile.
void with_progress(Progress& progress, Work work);

// Makes the server's view ask the native method for the names of the phases, and not the stock
// method that CREATE INDEX may have named.
void report_index_method(Relation index);
void report_progress(Activity activity, uint64_t done, uint64_t total);

// Reports only some of the steps, for a loop of many short ones.
inline void report_progress_periodically(Activity activity, uint64_t done, uint64_t total) {
  constexpr uint64_t kStepsBetweenReports = 1024;
  if (done % kStepsBetweenReports == 0) report_progress(activity, done, total);
}

}  // namespace mmrel
