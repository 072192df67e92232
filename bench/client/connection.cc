#include "client/connection.h"

#include <algorithm>

#include "client/text.h"

namespace mmrel::client {
namespace {

Result succeeded(Result result, const std::string& sql) {
  if (result.failed()) throw std::runtime_error(cat({result.error(), "in: ", sql}));
  return result;
}

}  // namespace

std::string Result::sqlstate() const {
  const char* code = PQresultErrorField(result_.get(), PG_DIAG_SQLSTATE);
  return code != nullptr ? code : "";
}

std::string Result::tag() const {
  const char* tag = PQcmdStatus(result_.get());
  return tag != nullptr ? tag : "";
}

std::vector<std::string> Result::rows() const {
  const PGresult* result = result_.get();
  std::vector<std::string> rows;
  for (int row = 0; row < PQntuples(result); ++row) {
    std::string& line = rows.emplace_back();
    for (int field = 0; field < PQnfields(result); ++field) {
      if (field > 0) line += '|';
      line += PQgetisnull(result, row, field) != 0 ? "\\N" : PQgetvalue(result, row, field);
    }
  }
  return rows;
}

std::string Result::text() const { return join(rows(), "\n"); }

Connection::Connection(const std::string& conninfo)
    : connection_(PQconnectdb(conninfo.c_str()), PQfinish) {
  check_alive();
  run("SET client_min_messages = warning");
}

Result Connection::attempt(const std::string& sql, const std::string& input) {
  Result result(PQexec(connection_.get(), sql.c_str()));
  check_alive();
  // libpq may report a broken socket before it has marked the connection as bad.
  if (result.failed() && result.sqlstate().empty()) throw ConnectionLost(result.error());
  if (result.status() != PGRES_COPY_IN) return result;

  // A failure to send shows in the result that ends the copy.
  constexpr size_t kChunk = size_t{64} * 1024;
  for (size_t sent = 0; sent < input.size(); sent += kChunk) {
    const int length = static_cast<int>(std::min(kChunk, input.size() - sent));
    if (PQputCopyData(connection_.get(), &input[sent], length) < 0) break;
  }
  PQputCopyEnd(connection_.get(), nullptr);
  return finish_copy();
}

Result Connection::run(const std::string& sql, const std::string& input) {
  return succeeded(attempt(sql, input), sql);
}

std::string Connection::copy_out(const std::string& sql) {
  run(sql);
  std::string output;
  char* row = nullptr;
  while (const int length = std::max(0, PQgetCopyData(connection_.get(), &row, 0))) {
    output.append(row, length);
    PQfreemem(row);
  }
  succeeded(finish_copy(), sql);
  return output;
}

void Connection::check_alive() const {
  if (PQstatus(connection_.get()) != CONNECTION_OK) {
    throw ConnectionLost(PQerrorMessage(connection_.get()));
  }
}

Result Connection::finish_copy() {
  Result result(PQgetResult(connection_.get()));
  // libpq is ready for the next statement once it has returned a null result.
  PQclear(PQgetResult(connection_.get()));
  check_alive();
  return result;
}

}  // namespace mmrel::client
