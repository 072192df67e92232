// The worker that sweeps a large table, one with on-disk indexes, or one with leftovers.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// The table's OID if a sweep has been asked for, or else InvalidOid. Clears the request.
Oid claim_sweep(Table& table);

}  // namespace mmrel
