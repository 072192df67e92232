// A thread for each server, which compares the twins there for as long as it is a standby. It
// outlasts restarts and conflicts with recovery.
#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "random.h"
#include "soak/server.h"

namespace mmrel::twin {

class Readers {
 public:
  void start(const Server& server, uint64_t seed);
  // Throws if a reader has found a difference, or met an unexpected error.
  void check();

  int64_t comparisons() const { return comparisons_; }

 private:
  void read_while_connected(const std::string& conninfo, Random& random,
                            const std::stop_token& stop);

  std::atomic<int64_t> comparisons_ = 0;
  std::mutex mutex_;
  std::string failure_;
  std::vector<std::jthread> threads_;
};

}  // namespace mmrel::twin
