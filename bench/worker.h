// Watches and steers the recovery processor.
#pragma once

#include <functional>
#include <optional>

#include "contest.h"

namespace mmrel::bench {

struct CpuSeconds {
  double worker;
  double ended_backends;
};

// Since the server started. Nothing if its processes are not to be seen from here.
std::optional<CpuSeconds> server_cpu(Side& side);

// Turns the worker off for the whole server, across restarts, while `work` runs.
void without_worker(Contest& contest, const std::function<void()>& work);

}  // namespace mmrel::bench
