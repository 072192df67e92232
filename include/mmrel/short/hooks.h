// The short path for single-row statements. docs/transactions.md describes it.
#pragma once

namespace mmrel {

// For the postmaster. It has to come before mmrel's other hooks, so that they wrap it.
void install_short_path();

}  // namespace mmrel
