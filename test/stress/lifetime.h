// Creates and drops the twins.
#pragma once

#include "client/connection.h"

namespace mmrel::twin {

// Replaces any earlier twins. In every mode `tables` makes TWIN.item and TWIN.part, each with a
// unique id.
void create_twins(client::Connection& connection, const std::string& tables);

// Throws unless mmrel's memory comes back, so the server must have no other mmrel table.
void drop_twins_and_check_memory(client::Connection& connection);

}  // namespace mmrel::twin
