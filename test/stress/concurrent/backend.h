// A connection whose statement may wait for a lock while the caller does something else.
#pragma once

#include <future>
#include <optional>
#include <string>

#include "client/connection.h"

namespace mmrel::twin::concurrent {

class Backend {
 public:
  // `monitor` is another connection, which looks at this one's locks and cancels its statements.
  Backend(const std::string& conninfo, client::Connection& monitor);
  ~Backend();
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;

  // For statements that cannot wait.
  client::Connection& connection() { return connection_; }

  void send(const std::string& sql);
  // Returns once the statement has ended or waits for a lock; true if it has ended. A backend that
  // releases a lock grants it before it answers, so no timing enters into this.
  bool settle();
  // Whether the statement has ended with this error.
  bool has_failed_with(const std::string& sqlstate) const;
  // Cancels the statement if it still waits.
  client::Result take_result();

 private:
  client::Connection connection_;
  client::Connection& monitor_;
  std::string pid_;
  std::future<client::Result> running_;
  std::optional<client::Result> result_;
};

}  // namespace mmrel::twin::concurrent
