// A plan node over an index scan whose order nobody needs, on a table that is not all in memory. It
// lets the scan go on with the rows that are, while the others are being recovered.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "nodes/pathnodes.h"
}

namespace mmrel {

// For the postmaster, so that parallel workers can read the plans.
void install_shared_scan();

// Puts the node over those of the table's paths that it suits.
void share_index_scans(PlannerInfo* root, RelOptInfo* rel);

}  // namespace mmrel
