#include "mmrel/short/era.h"

#include "mmrel/pg/invalidation.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "utils/inval.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

uint64_t catalog_changes = 1;

}  // namespace

Era Era::now() { return {catalog_changes, current_epoch()}; }

void install_era_callbacks() {
  on_invalidation([](Oid /*relation*/) { catalog_changes++; });
  // The database's owner has the rights of the role pg_database_owner.
  for (const int cache : {AMOPOPID, AUTHMEMROLEMEM, AUTHOID, CONSTROID, DATABASEOID, NAMESPACEOID,
                          OPEROID, PROCOID, TYPEOID}) {
    CacheRegisterSyscacheCallback(
        cache, [](Datum, int, uint32) { catalog_changes++; }, 0);
  }
}

}  // namespace mmrel
