// The short path for single-row statements. docs/transactions.md describes it.
#pragma once

namespace mmrel {

// For the postmaster. It has to come before mmrel's other hooks, so that they wrap it.
void install_short_path();

// Whether another library, such as one for auditing, has a say in each query's rights.
bool others_check_rights();

}  // namespace mmrel
