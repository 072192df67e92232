// Workloads whose loop runs inside the server, in procedures that the SQL files here define.
#pragma once

#include <cstdint>
#include <string>

#include "contest.h"

namespace mmrel::bench {

// The text of a file in this folder.
std::string read_sql(const std::string& name);

// Times a CALL with synchronous_commit off, so as not to time the disk. The answer is what the
// procedure gives back.
Sample time_call(Side& side, const std::string& call);

// The first state of the generator that the procedures and the peers share, whose next state is
// state * 48271 % (2^31 - 1).
int64_t generator_state(int seed);

}  // namespace mmrel::bench
