// A client that runs beside others, and applies each transaction to both twins.
//
// It writes to the mmrel twin first, so clients meet there and mmrel's locks alone decide who wins.
// It then writes the same rows of the heap twin, which must agree: a lost update shows as another
// value, and a missed conflict as an error.
#pragma once

#include <cstdint>
#include <string>

#include "client/connection.h"
#include "concurrent/tables.h"
#include "random.h"
#include "trail.h"

namespace mmrel::twin::concurrent {

class Client {
 public:
  Client(const std::string& conninfo, uint64_t seed);

  // Returns whether it committed. Throws if the twins differ.
  bool run_transaction();
  const Trail& trail() const { return trail_; }

 private:
  // These return false if the transaction has lost a conflict.
  bool book();
  bool run_statement();
  bool read(const std::string& query);
  bool change(const std::string& start, const std::string& condition);
  bool insert(const std::string& sql);
  bool mirror(const client::Result& mmrel, const std::string& sql);

  client::Result send(const std::string& sql);
  bool control(const std::string& sql);

  Random random_;
  Keys keys_;
  client::Connection connection_;
  Trail trail_;
  // All statements of the transaction have the same snapshot.
  bool one_snapshot_ = false;
};

}  // namespace mmrel::twin::concurrent
