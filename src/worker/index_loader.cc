// The worker that finishes the work on an index which statements have begun: building it after a
// restart, merging its saved order, and catching up on a standby.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/replication/catch_up.h"
#include "mmrel/worker/processor.h"

namespace mmrel {

namespace {

// After a merge that has got nowhere, for want of a lock for instance.
constexpr Seconds kPauseBetweenMerges = 2;

void finish_index(Relation /*relation*/, Relation index) {
  if (!index->rd_index->indisready) return;
  act_as_index_loader();
  TableIndex& shared = attach_index(index);
  catch_up(index, shared);
  if (is_ready_to_merge(shared)) make_whole(index, shared);
}

}  // namespace

Oid claim_index_load(Table& table) {
  Oid claimed = table.awaits_index_loader.exchange(InvalidOid);
  table.for_each_index([&](TableIndex& index) {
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
  Rota::run(argument, [](Oid index) { with_index_if_unlocked(index, finish_index); });
}

}  // namespace mmrel
