#include "soak/crashes.h"

#include <thread>

#include "client/text.h"

namespace mmrel::twin {
namespace {

constexpr std::chrono::milliseconds kPatienceForCrashPoint{1000};
constexpr std::chrono::seconds kPatienceForRestart{60};
constexpr std::chrono::milliseconds kPollInterval{5};

bool is_lost_within(Client& witness, std::chrono::milliseconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  try {
    while (std::chrono::steady_clock::now() < deadline) {
      witness.run("SELECT");
      std::this_thread::sleep_for(kPollInterval);
    }
    return false;
  } catch (const client::ConnectionLost&) {
    return true;
  }
}

}  // namespace

void kill_and_start(Server& server) {
  server.kill_all();
  server.start();
}

void kill_process(Server& server, Client& witness, pid_t pid) {
  server.kill_child(pid);
  if (!is_lost_within(witness, kPatienceForRestart)) {
    throw std::runtime_error("the server did not restart");
  }
}

void kill_processor(Server& server, Client& witness) {
  const char* query =
      "SELECT pid FROM pg_stat_activity WHERE backend_type = 'mmrel recovery processor'";
  for (;; std::this_thread::sleep_for(kPollInterval)) {
    const std::string pid = witness.run(query).text();
    if (!pid.empty()) return kill_process(server, witness, std::stoi(pid));
  }
}

bool crash_at(Server& server, Client& witness, const char* point, const char* provocation) {
  Client connection = server.connect();
  bool reached = false;
  try {
    connection.run(client::cat({"SELECT arm_crash_point('", point, "'); ", provocation}));
    reached = is_lost_within(witness, kPatienceForCrashPoint);
  } catch (const client::ConnectionLost&) {
    reached = is_lost_within(witness, kPatienceForCrashPoint);
  }
  if (!reached) kill_and_start(server);
  return reached;
}

}  // namespace mmrel::twin
