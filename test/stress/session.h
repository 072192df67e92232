// A connection that gives each statement to both twins and compares what comes back.
#pragma once

#include <cstdint>
#include <string>

#include "client/connection.h"
#include "statement.h"
#include "trail.h"

namespace mmrel::twin {

// Throws when the twins differ, or when a statement fails that must not.
class Session {
 public:
  Session(const char* name, const std::string& conninfo, Trail& trail);

  // Runs a statement that names no table, once.
  void control(const std::string& sql);
  // Returns heap's result, which is also mmrel's.
  client::Result apply(const Statement& statement);
  // As apply, but heap goes first and may refuse the statement for any ordinary reason. If it does
  // not, mmrel gets the statement without a savepoint of its own.
  client::Result follow_heap(const Statement& statement);
  // Runs a query on one twin.
  client::Result ask(const Twin& twin, const std::string& sql);
  // Compares every row, read by a scan and through the primary key. Returns the number of rows.
  size_t compare_all();
  void verify();

 private:
  void note(const Statement& statement);
  client::Result apply_to(const Twin& twin, const Statement& statement, bool under_savepoint);

  const char* name_;
  client::Connection connection_;
  Trail& trail_;
};

}  // namespace mmrel::twin
