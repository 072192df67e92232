// Random statements that read.
#pragma once

#include <string>

#include "random.h"
#include "statement.h"

namespace mmrel::twin {

// A condition on item that an index can serve.
std::string random_condition(Random& random);

Statement random_query(Random& random);

// Locks a few rows, and returns those that no other transaction had locked in a conflicting mode.
Statement random_lock_probe(Random& random);

// Turns kinds of plan on and off.
std::string random_planner_settings(Random& random);

}  // namespace mmrel::twin
