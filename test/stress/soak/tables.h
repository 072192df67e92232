// The twins of the soak, in the schemas soak_heap and soak_mmrel.
//
// `item` takes every kind of change. Each of its places holds at most one row. A place is in the
// lane place % kLanes, and one client at a time writes to a lane. The negative places are shared.
// `receipt` has no index, and gets a row from each transaction.
#pragma once

#include <string>

#include "random.h"
#include "soak/client.h"

namespace mmrel::twin {

// Each writer has the lane of its number.
inline constexpr int kWriters = 4;
inline constexpr int kLaneOfLargeTransaction = kWriters;
inline constexpr int kLaneOfLastingTransaction = kWriters + 1;
inline constexpr int kLanes = kWriters + 2;

inline constexpr int kPlaces = 16000;
inline constexpr int kSharedPlaces = 3;
// The values of the column `shelf`, and of the function bucket(id), are below this.
inline constexpr int kShelves = 1000;

void create_soak_tables(Client& connection);

// Runs the statement on each twin, with its schema in place of `@`. Throws if they answer
// differently.
void run_on_twins(Client& connection, const std::string& statement);

// Gives bucket() other results, and rebuilds the indexes that use it. Waits for writers.
void redefine_bucket(Client& connection, Random& random);

// Throws if the twins hold different rows. Nobody may be writing.
void compare_soak_tables(Client& connection);
// Waits for prepared transactions that have changed them.
void verify_soak_tables(Client& connection);

}  // namespace mmrel::twin
