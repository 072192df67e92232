// A cache generation is a period in which no catalog entry, and no table or index in memory, has
// changed.
//
// The short path caches what the server would compute for each statement. Rather than track the
// dependencies of each cached item, it discards all of them when the generation changes.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "utils/syscache.h"
}

namespace mmrel {

struct CacheGeneration {
  // Reflects the invalidations that this backend has processed, so taking a lock can change it.
  static CacheGeneration now();

  bool operator==(const CacheGeneration&) const = default;

  uint64_t catalog = 0;
  uint64_t memory = 0;
};

// To be called for any invalidation of the relation cache, or of one of kCatalogCachesOfGeneration.
void advance_cache_generation();

// The database's owner has the rights of the role pg_database_owner, hence DATABASEOID.
inline constexpr int kCatalogCachesOfGeneration[] = {AMOPOPID,  AUTHMEMROLEMEM, AUTHOID,
                                                     CONSTROID, DATABASEOID,    NAMESPACEOID,
                                                     OPEROID,   PROCOID,        TYPEOID};

}  // namespace mmrel
