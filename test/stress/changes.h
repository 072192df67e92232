// Random statements that write or lock.
#pragma once

#include "random.h"
#include "statement.h"

namespace mmrel::twin {

// Changes or locks rows.
Statement random_change(Random& random);

// Runs in a transaction, and keeps every other one away from the tables until it ends.
Statement random_exclusive_command(Random& random);

}  // namespace mmrel::twin
