// Frees the memory of the tables, indexes and databases that DDL removes.
#pragma once

namespace mmrel {

void install_drop_hooks();

}  // namespace mmrel
