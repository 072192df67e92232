// Random statements that write or lock.
#pragma once

#include "random.h"
#include "statement.h"

namespace mmrel::twin {

// Changes or locks rows.
Statement RandomChange(Random& random);

// Runs in a transaction, and keeps every other one away from the tables until it ends.
Statement RandomExclusiveCommand(Random& random);

}  // namespace mmrel::twin
