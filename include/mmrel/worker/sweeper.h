// The worker that sweeps a large table, or one with on-disk indexes.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// The table's OID if its writers have asked for a sweep, or else InvalidOid. Clears the request.
Oid claim_sweep(Table& table);

}  // namespace mmrel
