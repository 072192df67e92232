// Random statements for sessions that take turns. One that is left to wait has locked the same rows
// on both twins, because it writes one row or goes through its rows in the order of their ids.
#pragma once

#include "random.h"
#include "statement.h"

namespace mmrel::twin::concurrent {

Statement random_turn(Random& random);

// Changes several rows in physical order, so it must be cancelled if it waits. It raises no error
// under READ COMMITTED.
Statement random_bulk_turn(Random& random);

// The query for a cursor.
std::string random_ordered_scan(Random& random);

}  // namespace mmrel::twin::concurrent
