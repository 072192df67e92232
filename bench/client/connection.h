// Owning wrappers around libpq's connection and result.
#pragma once

#include <libpq-fe.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace mmrel::client {

class ConnectionLost : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class Result {
 public:
  explicit Result(PGresult* result) : result_(result, PQclear) {}

  ExecStatusType status() const { return PQresultStatus(result_.get()); }
  bool failed() const { return status() == PGRES_FATAL_ERROR; }
  // Empty unless the statement failed.
  std::string sqlstate() const;
  std::string error() const { return PQresultErrorMessage(result_.get()); }
  // The command and its row count, such as "UPDATE 3".
  std::string tag() const;
  // A string per row, with `|` between the fields and `\N` for a null.
  std::vector<std::string> rows() const;
  // All rows, with a newline between them.
  std::string text() const;

 private:
  std::unique_ptr<PGresult, decltype(&PQclear)> result_;
};

// Every call throws ConnectionLost when the server is gone.
class Connection {
 public:
  explicit Connection(const std::string& conninfo);

  // A failure of the statement is reported in the result. COPY FROM STDIN reads `input`.
  Result attempt(const std::string& sql, const std::string& input = {});
  // As attempt, but a failure throws.
  Result run(const std::string& sql, const std::string& input = {});
  // Returns the output of a COPY TO STDOUT.
  std::string copy_out(const std::string& sql);

  // Where the connection went, for clients that do not take a connection string.
  std::string host() const { return PQhost(connection_.get()); }
  std::string port() const { return PQport(connection_.get()); }
  std::string user() const { return PQuser(connection_.get()); }

 private:
  void check_alive() const;
  Result finish_copy();

  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_;
};

}  // namespace mmrel::client
