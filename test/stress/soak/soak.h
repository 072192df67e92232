// Rounds of concurrent writes, each ended by a crash and followed by a check of what is left,
// on the primary and on its standbys.
#pragma once

#include <cstdint>
#include <string>

namespace mmrel::twin {

// Takes over the stopped server in `folder`, and makes two standbys beside it. The log of each is
// beside its folder. Prints a line for each round, and stops at the first that fails. True if none
// did.
bool soak(const std::string& conninfo, const std::string& folder, uint64_t seed, int64_t rounds);

}  // namespace mmrel::twin
