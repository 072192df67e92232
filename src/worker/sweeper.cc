#include "mmrel/access/table/method.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"
#include "mmrel/worker/processor.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

// Writers ask again at once if a sweep gets nowhere, under a long VACUUM for instance.
constexpr long kMicrosecondsOfRest = 100000;

void sweep_if_unlocked(Oid oid) {
  if (!ConditionalLockRelationOid(oid, ShareUpdateExclusiveLock)) return;
  Relation relation = try_relation_open(oid, NoLock);
  if (relation == nullptr) return;
  Table* table = is_mmrel(relation) ? find_table(FileKey::of(relation)) : nullptr;
  if (table != nullptr && table->openness == Openness::kRows) {
    prune_due(relation, *table);
    sweep(relation, *table);
    table->awaits_sweeper = InvalidOid;
  }
  relation_close(relation, NoLock);
}

}  // namespace

Oid claim_sweep(Table& table) { return table.awaits_sweeper.exchange(InvalidOid); }

extern "C" PGDLLEXPORT void mmrel_run_sweeper(Datum argument) {
  Rota::run(argument, sweep_if_unlocked);
  pg_usleep(kMicrosecondsOfRest);
}

}  // namespace mmrel
