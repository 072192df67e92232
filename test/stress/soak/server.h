// A server that runs as a child of this process, which can therefore kill it and nothing else.
#pragma once

#include <sys/types.h>

#include <fstream>
#include <optional>
#include <string>
#include <vector>

#include "soak/client.h"

namespace mmrel::twin {

// Only the main thread may start or stop one.
class Server {
 public:
  // Runs the `postgres` on PATH with the options, and writes its log to `folder`.log.
  Server(std::string conninfo, std::string folder, std::vector<std::string> options);
  ~Server() { kill_all(); }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;

  const std::string& conninfo() const { return conninfo_; }
  const std::string& folder() const { return folder_; }

  // Does not wait for recovery.
  void start();
  // Nothing if the server takes no connections yet. Throws if it has exited.
  std::optional<Client> try_to_connect();
  // Waits until it does.
  Client connect();

  // These two return when all its processes are gone.
  void kill_all();
  void shut_down();
  // Throws if the process is not one of the server's.
  void kill_child(pid_t pid) const;

  // Runs one of PostgreSQL's programs, whose output goes to the log. Throws if it fails.
  void run_tool(std::vector<std::string> command) const;

  // The lines that have been logged since the last call.
  std::vector<std::string> read_log();

 private:
  pid_t spawn(std::vector<std::string> command) const;
  std::vector<pid_t> children() const;

  std::string conninfo_;
  std::string folder_;
  std::vector<std::string> options_;
  std::string log_path_;
  std::ifstream log_;
  pid_t postmaster_ = 0;
};

}  // namespace mmrel::twin
