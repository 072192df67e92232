// Clients that change the twins and look after them, each in a thread, until the server dies.
#pragma once

#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "random.h"
#include "soak/promises.h"
#include "soak/server.h"

namespace mmrel::twin {

class Workload {
 public:
  Workload(Server& server, Promises& promises, Random& random);
  // Kills the server, unless finish() has been called.
  ~Workload();
  Workload(const Workload&) = delete;
  Workload& operator=(const Workload&) = delete;

  // The clients' server processes.
  const std::vector<pid_t>& backends() const { return backends_; }

  // Waits until every client has lost its connection. Throws if one met any other error.
  void finish();

 private:
  template <typename Step>
  void launch(Client connection, uint64_t seed, Step step);

  Server& server_;
  std::vector<pid_t> backends_;
  std::mutex mutex_;
  std::string failure_;
  std::vector<std::jthread> threads_;
};

}  // namespace mmrel::twin
