// Queries that compare the twins under one snapshot, and so may run on any server at any time.
// Each throws if the twins differ, and Cancelled if it is cut short.
#pragma once

#include "random.h"
#include "soak/client.h"

namespace mmrel::twin {

// A scan, or a few keys of an index; now and then with a timeout, or with a snapshot that has aged.
void compare_some_rows(Client& connection, Random& random);
// Many keys of each index.
void compare_through_indexes(Client& connection, Random& random);
// A few keys of an index, under a timeout that starts at a millisecond and grows until they answer.
void compare_despite_timeouts(Client& connection, Random& random);

// Throws unless these queries use the mmrel twin's indexes.
void check_plans(Client& connection);

}  // namespace mmrel::twin
