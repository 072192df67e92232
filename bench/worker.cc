#include "worker.h"

#include <unistd.h>

#include <fstream>
#include <sstream>

#include "client/text.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr const char* kWorkerType = "mmrel recovery processor";

// Fields of /proc/PID/stat, as proc(5) numbers them. System time follows user time.
constexpr int kParent = 4;
constexpr int kOwnTime = 14;
constexpr int kChildrenTime = 16;

std::string process_file(const std::string& pid, const char* name) {
  std::string line;
  std::getline(std::ifstream(cat({"/proc/", pid, "/", name})), line);
  return line;
}

std::string stat_field(const std::string& pid, int number) {
  const std::string line = process_file(pid, "stat");
  // The second field is a name in parentheses, which may hold anything.
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  std::string field;
  for (int at = 3; at <= number; ++at) fields >> field;
  return field;
}

double cpu_seconds(const std::string& pid, int user_field) {
  return (std::stod(stat_field(pid, user_field)) + std::stod(stat_field(pid, user_field + 1))) /
         static_cast<double>(sysconf(_SC_CLK_TCK));
}

void alter_system(const Contest& contest, const char* change) {
  client::Connection connection(contest.options().conninfo);
  connection.run(cat({"ALTER SYSTEM ", change}));
  connection.run("SELECT pg_reload_conf()");
}

}  // namespace

std::optional<CpuSeconds> server_cpu(Side& side) {
  const std::string pid =
      side.run(cat({"SELECT pid FROM pg_stat_activity WHERE backend_type = '", kWorkerType, "'"}))
          .text();
  if (process_file(pid, "cmdline").find(kWorkerType) == std::string::npos) return std::nullopt;
  return CpuSeconds{cpu_seconds(pid, kOwnTime),
                    cpu_seconds(stat_field(pid, kParent), kChildrenTime)};
}

void without_worker(Contest& contest, const std::function<void()>& work) {
  constexpr const char* kReset = "RESET mmrel.recovery_processor";
  alter_system(contest, "SET mmrel.recovery_processor = off");
  try {
    work();
  } catch (const std::exception&) {
    alter_system(contest, kReset);
    throw;
  }
  alter_system(contest, kReset);
}

}  // namespace mmrel::bench
