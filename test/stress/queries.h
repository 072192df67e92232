// Random statements that read.
#pragma once

#include <string>

#include "random.h"
#include "statement.h"

namespace mmrel::twin {

// A condition on item that an index can serve.
std::string RandomCondition(Random& random);

Statement RandomQuery(Random& random);

// Locks a few rows, and returns those that no other transaction had locked in a conflicting mode.
Statement RandomLockProbe(Random& random);

// Turns kinds of plan on and off.
std::string RandomPlannerSettings(Random& random);

}  // namespace mmrel::twin
