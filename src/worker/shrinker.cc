#include "mmrel/worker/shrinker.h"

#include "mmrel/access/table/shrink.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {
namespace {

constexpr Seconds kMaxPauseBetweenShrinks = 300;

void shrink_in_background(Relation relation, Table& table) {
  if (allows_truncation(relation)) shrink_file(relation, table);
}

}  // namespace

// The pause doubles for as long as the file stays due: an old snapshot or a lock may be in the way.
Oid claim_shrink(Table& table) {
  WorkerState& state = table.workers;
  const Seconds now = seconds_now();
  if (now < state.shrink_at) return InvalidOid;
  const bool is_due = is_shrink_due(table);
  state.shrink_pause = is_due ? std::min(2 * state.shrink_pause, kMaxPauseBetweenShrinks) : 1;
  state.shrink_at = now + state.shrink_pause;
  return is_due ? table.relation_oid : InvalidOid;
}

extern "C" PGDLLEXPORT void mmrel_run_shrinker(Datum argument) {
  WorkerScheduler::run(argument, [](Oid table) {
    with_table_if_unlocked(table, ShareUpdateExclusiveLock, shrink_in_background);
  });
}

}  // namespace mmrel
