// A connection to a server that may die at any moment.
#pragma once

#include <string>

#include "client/connection.h"

namespace mmrel::twin {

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
    if (result.sqlstate().empty()) throw client::ConnectionLost(result.error());
    throw std::runtime_error(result.error() + "in: " + sql);
  }

 private:
  client::Connection connection_;
};

}  // namespace mmrel::twin
