// Random DDL. Many a command makes no sense for the table as it is; both twins must then refuse it.
#pragma once

#include <string>

#include "ddl/shape.h"
#include "random.h"

namespace mmrel::twin::ddl {

std::string first_tables();

std::string random_transactional_command(const Shape& shape, Random& random);

// Moves the mmrel twin to heap, or back. The heap twin stays where it is.
std::string random_move(Random& random);

// VACUUM and its kin, which run outside a transaction.
std::string random_maintenance(Random& random);

// Runs outside a transaction, and waits for every older snapshot.
std::string random_concurrent_command(const Shape& shape, Random& random);

}  // namespace mmrel::twin::ddl
