// Clients run freely in threads of their own, while each step does DDL beside them. The seed
// chooses each one's statements, but timing decides how they meet.
#pragma once

#include <atomic>
#include <cstdint>
#include <future>
#include <string>
#include <vector>

#include "random.h"
#include "session.h"

namespace mmrel::twin::concurrent {

class Parallel {
 public:
  Parallel(const std::string& conninfo, uint64_t seed, Trail& trail);
  ~Parallel() { stopping_ = true; }
  Parallel(const Parallel&) = delete;
  Parallel& operator=(const Parallel&) = delete;

  void step();
  // Stops the clients, and checks everything. Returns a summary.
  std::string finish();

 private:
  void run_client(const std::string& conninfo, uint64_t seed);
  // Throws what a client has thrown.
  void await_commits(int count);
  std::string random_change_of_both();
  std::string random_change_of_indexes();
  void run_ddl(const std::string& sql);

  Random random_;
  Trail& trail_;
  client::Connection connection_;
  Session checker_;
  int64_t commands_ = 0;

  std::atomic<bool> stopping_ = false;
  std::atomic<int64_t> commits_ = 0;
  // Last, so that the threads end before what they use.
  std::vector<std::future<void>> clients_;
};

}  // namespace mmrel::twin::concurrent
