// Mixes random DDL with changes and queries, in transactions and savepoints that may roll back.
// Whatever changes rows does so for both twins in one transaction, so their rows are equal after a
// crash.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>

#include "ddl/shape.h"
#include "random.h"
#include "session.h"

namespace mmrel::twin::ddl {

class Scenario {
 public:
  Scenario(const std::string& conninfo, uint64_t seed, Trail& trail);

  void step();
  // Commits, and checks everything. Returns a summary.
  std::string finish();

 private:
  void run_command();
  void move_table();
  void maintain();
  void run_concurrently();
  void change_rows();
  void query();
  void use_savepoint();
  void end_transaction();
  void toggle_old_snapshot();
  void check();

  Session& writer() { return writers_.at(current_); }
  void count(const client::Result& result);
  void query_index(Session& session, const Index& index);
  void begin();
  void end(const char* command);
  void close_old_snapshot();

  Random random_;
  // They take turns, so each has to learn of the other's DDL.
  std::array<Session, 2> writers_;
  size_t current_ = 0;
  // Keeps dead rows alive. It touches the tables only at its end, and so stands in nobody's way.
  Session reader_;
  Shape shape_;

  bool in_transaction_ = false;
  int savepoints_ = 0;
  bool has_old_snapshot_ = false;
  // A move hides the rows from older snapshots, and only the mmrel twin moves.
  bool moved_since_snapshot_ = false;

  int64_t commands_ = 0;
  int64_t refusals_ = 0;
  // For each method, the queries whose plan on the mmrel twin has such an index.
  std::map<std::string, int64_t> index_uses_;
};

}  // namespace mmrel::twin::ddl
