// Callbacks for the relation cache. The server has ten places for those, for itself and all
// extensions, so mmrel's share one.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// For the postmaster. The relation is invalid if all are meant.
void on_invalidation(void (*callback)(Oid relation));

}  // namespace mmrel
