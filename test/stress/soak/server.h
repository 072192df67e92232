// A server that runs as a child of this process, which can therefore kill it and nothing else.
#pragma once

#include <sys/types.h>

#include <fstream>
#include <string>
#include <vector>

#include "soak/client.h"

namespace mmrel::twin {

class Server {
 public:
  // Runs the `postgres` on PATH, and writes its log to `log`.
  Server(std::string conninfo, std::string folder, std::string log);
  ~Server() { kill_all(); }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;

  // Does not wait for recovery.
  void start();
  // Waits until the server takes connections.
  Client connect();

  // Returns when all its processes are gone.
  void kill_all();
  // Throws if the process is not one of the server's.
  void kill_child(pid_t pid) const;

  // The lines that have been logged since the last call.
  std::vector<std::string> read_log();

 private:
  std::vector<pid_t> children() const;

  std::string conninfo_;
  std::string folder_;
  std::string log_path_;
  std::ifstream log_;
  pid_t postmaster_ = 0;
};

}  // namespace mmrel::twin
