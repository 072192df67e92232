// The ways in which the soak crashes a server. The server comes back by itself after each.
#pragma once

#include <sys/types.h>

#include "soak/server.h"

namespace mmrel::twin {

// A witness is a connection that does nothing else. A busy one could be the first to die, before
// the postmaster knows of the crash.

void kill_and_start(Server& server);
void kill_process(Server& server, Client& witness, pid_t pid);
void kill_processor(Server& server, Client& witness);
// Arms a crash point, and runs the provocation. If no process reaches the point in good time, kills
// the server and returns false.
bool crash_at(Server& server, Client& witness, const char* point, const char* provocation);

}  // namespace mmrel::twin
