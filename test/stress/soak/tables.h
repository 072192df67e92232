// The twins of the soak, in the schemas soak_heap and soak_mmrel.
//
// `item` takes every kind of change. Each of its places holds at most one row, and belongs to the
// writer place % kWriters, except that the negative ones are shared. `receipt` has no index, and
// gets a row from each transaction.
#pragma once

#include <string>

#include "soak/client.h"

namespace mmrel::twin {

inline constexpr int kWriters = 4;
inline constexpr int kPlaces = 16000;
inline constexpr int kSharedPlaces = 3;

void create_soak_tables(Client& connection);

// Runs the statement on each twin, with its schema in place of `@`. Throws if they answer
// differently.
void run_on_twins(Client& connection, const std::string& statement);

// Throws if the twins hold different rows. Nobody may be writing.
void compare_soak_tables(Client& connection);
// Waits for prepared transactions.
void verify_soak_tables(Client& connection);

}  // namespace mmrel::twin
