// What it means for the twins to answer alike. Each function throws if they do not.
#pragma once

#include <string>

#include "client/connection.h"
#include "statement.h"

namespace mmrel::twin {

// The same SQLSTATE, or the same rows and row count.
void compare(const Statement& statement, const client::Result& heap, const client::Result& mmrel);

[[noreturn]] void differ(const std::string& what, const std::string& heap,
                         const std::string& mmrel);
[[noreturn]] void both_failed(const client::Result& heap);

// The command tag, or the error.
std::string outcome(const client::Result& result);

}  // namespace mmrel::twin
