#include "mmrel/worker/index_loader.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {

namespace {

// The pause after a merge that made no progress, for example because a lock was not available.
constexpr Seconds kPauseBetweenMerges = 2;

void finish_index(Relation /*relation*/, Relation index) {
  if (!index->rd_index->indisready) return;
  act_as_index_loader();
  TableIndex& shared = attach_index(index);
  catch_up(index, shared);
  if (is_ready_to_merge(shared)) finish_loading(index, shared);
}

}  // namespace

Oid claim_index_load(Table& table) {
  Oid claimed = table.workers.awaits_index_loader.exchange(InvalidOid);
  table.indexes.for_each([&](TableIndex& index) {
    if (OidIsValid(claimed) || !index.built || index.next_merge_at > seconds_now() ||
        !is_ready_to_merge(index)) {
      return;
    }
    claimed = index.key.oid;
    index.next_merge_at = seconds_now() + kPauseBetweenMerges;
  });
  return claimed;
}

extern "C" PGDLLEXPORT void mmrel_run_index_loader(Datum argument) {
  WorkerScheduler::run(argument, [](Oid index) { with_index_if_unlocked(index, finish_index); });
}

}  // namespace mmrel
