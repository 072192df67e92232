// A connection that gives each statement to both twins and compares what comes back.
#pragma once

#include <cstdint>
#include <string>

#include "client/connection.h"
#include "statement.h"

namespace mmrel::twin {

// Throws when the twins differ, or when a statement fails that must not.
class Session {
 public:
  // `trail` receives each statement before it is sent, to be reported if something goes wrong.
  Session(const char* name, const std::string& conninfo, std::string& trail);

  // Runs a statement that names no table, once.
  void control(const std::string& sql);
  // Returns heap's result, which is also mmrel's.
  client::Result apply(const Statement& statement);
  // Compares every row, read by a scan and through the primary key. Returns the number of rows.
  size_t compare_all();
  void verify();

 private:
  client::Result apply_to(const char* schema, const Statement& statement);

  const char* name_;
  client::Connection connection_;
  std::string& trail_;
};

}  // namespace mmrel::twin
