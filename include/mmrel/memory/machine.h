// How much memory the machine has, and how much of it this process may use.
#pragma once

#include <cstddef>
#include <string>

namespace mmrel {

size_t machine_memory();

// The lowest memory limit among this process's control group and its ancestors, in version 1 or 2,
// or SIZE_MAX if none can be read. `root` is a prefix for every path, for tests.
size_t container_memory(const std::string& root = "");

}  // namespace mmrel
