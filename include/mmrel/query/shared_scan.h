// A plan node over an index scan whose order is not needed, on a table that is not all in memory.
// It lets the scan return the rows that are in memory while the others are being loaded.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// For the postmaster, so that parallel workers can read the plans.
void install_shared_scan();

// Wraps each suitable index path of the table in a shared scan. Returns whether there is any.
bool share_index_scans(PlannerInfo* root, RelOptInfo* rel);

}  // namespace mmrel
