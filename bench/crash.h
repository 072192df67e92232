// Measuring on a server that has just crashed.
#pragma once

#include <functional>
#include <string>

#include "contest.h"

namespace mmrel::bench {

// Replaying WAL is the server's work, so there is none left to replay.
void crash(Contest& contest);

// Calls `round` a few times, each after a crash. The worker is off.
void after_crashes(Contest& contest, const std::function<void()>& round);

// These run a statement once.
Sample time_query(Side& side, const std::string& sql);
Costs time_on_both(Contest& contest, const std::string& sql);

}  // namespace mmrel::bench
