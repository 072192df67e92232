#include "concurrent/backend.h"

#include <chrono>
#include <utility>

#include "client/text.h"

namespace mmrel::twin::concurrent {

using client::cat;

Backend::Backend(const std::string& conninfo, client::Connection& monitor)
    : connection_(conninfo),
      monitor_(monitor),
      pid_(connection_.run("SELECT pg_backend_pid()").text()) {
  // The caller breaks deadlocks, since the server's choice of a victim depends on time.
  connection_.run("SET deadlock_timeout = '1h'; SET jit = off; SET lc_messages = 'C'");
}

// The future's destructor waits for the statement.
Backend::~Backend() {
  if (!running_.valid()) return;
  try {
    monitor_.attempt(cat({"SELECT pg_terminate_backend(", pid_, ")"}));
  } catch (const client::ConnectionLost&) {
    return;
  }
}

void Backend::send(const std::string& sql) {
  running_ = std::async(std::launch::async, [this, sql] { return connection_.attempt(sql); });
  // Most statements have ended by then, which spares a look at the locks.
  running_.wait_for(std::chrono::milliseconds(2));
}

bool Backend::settle() {
  using namespace std::chrono_literals;
  if (result_.has_value()) return true;
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  for (auto pause = 0ms; running_.wait_for(pause) != std::future_status::ready; pause = 1ms) {
    if (monitor_.run(cat({"SELECT pg_blocking_pids(", pid_, ")"})).text() != "{}") return false;
    if (std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error("a statement neither ends nor waits for a lock");
    }
  }
  result_ = running_.get();
  return true;
}

bool Backend::has_failed_with(const std::string& sqlstate) const {
  return result_.has_value() && result_->sqlstate() == sqlstate;
}

client::Result Backend::take_result() {
  if (result_.has_value()) return *std::exchange(result_, std::nullopt);
  monitor_.run(cat({"SELECT pg_cancel_backend(", pid_, ")"}));
  if (running_.wait_for(std::chrono::minutes(1)) != std::future_status::ready) {
    throw std::runtime_error("a waiting statement cannot be cancelled");
  }
  return running_.get();
}

}  // namespace mmrel::twin::concurrent
