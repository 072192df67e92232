// Callbacks for the relation cache. The server has ten places for those, for itself and all
// extensions, so mmrel's share one.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// For the postmaster. The callback gets InvalidOid when all relations are meant.
void on_invalidation(void (*callback)(Oid relation));

}  // namespace mmrel
