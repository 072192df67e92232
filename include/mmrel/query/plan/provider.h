// The planner's side of mmrel's own scans, joins and aggregates. It adds paths, and the planner
// chooses between those and the stock ones by cost.
#pragma once

namespace mmrel {

// For the postmaster. Also defines the settings.
void install_query_provider();

}  // namespace mmrel
