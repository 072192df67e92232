// A connection to a server that may die at any moment.
#pragma once

#include <string>

#include "client/connection.h"

namespace mmrel::twin {

// A statement met its timeout, or a conflict with recovery.
class Cancelled : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class Client {
 public:
  // Each crash would print a warning. Those that matter are also in the server's log.
  explicit Client(const std::string& conninfo) : connection_(conninfo) {
    run("SET client_min_messages = error");
  }

  // libpq may fail to send before it marks the connection as bad. That error has no SQLSTATE.
  client::Result run(const std::string& sql) {
    client::Result result = connection_.attempt(sql);
    if (!result.failed()) return result;
    const std::string state = result.sqlstate();
    if (state.empty() || state == "57P01") throw client::ConnectionLost(result.error());
    const std::string message = result.error() + "in: " + sql;
    if (state == "57014" || state == "40001" || state == "40P01") throw Cancelled(message);
    throw std::runtime_error(message);
  }

 private:
  client::Connection connection_;
};

}  // namespace mmrel::twin
