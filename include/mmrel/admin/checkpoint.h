// Does the recovery processor's work on one table at once and in full.
#pragma once

#include "mmrel/recovery/pass.h"

namespace mmrel {

// Sorts the log, and saves the orders that have changed.
void checkpoint_table(Relation relation, Checkpoints checkpoints);

}  // namespace mmrel
