// Decides what happens at each step: which session acts, and where transactions begin and end.
// Both twins change in the same transactions, so they are equal in every snapshot and after a
// crash.
#pragma once

#include <cstdint>
#include <string>

#include "random.h"
#include "session.h"

namespace mmrel::twin {

class Scenario {
 public:
  Scenario(const std::string& conninfo, uint64_t seed, Trail& trail);

  void step();
  // Commits, and checks everything. Returns a summary.
  std::string finish();

 private:
  void change();
  void query();
  void use_savepoint();
  void end_transaction();
  void read_old_snapshot();
  void probe_locks();
  void run_exclusive_command();
  void vacuum();
  void check();

  void begin();
  void end(const char* command);
  void close_old_snapshot();

  Random random_;
  Session writer_;
  // Keeps a REPEATABLE READ snapshot across the writer's transactions.
  Session reader_;
  // Takes a new snapshot for each statement, and sees the writer's locks but not its changes.
  Session onlooker_;

  bool in_transaction_ = false;
  int savepoints_ = 0;
  // The writer's transaction may hold a table lock that the others would wait for.
  bool exclusive_ = false;
  bool has_old_snapshot_ = false;

  int64_t changes_ = 0;
  int64_t refusals_ = 0;
};

}  // namespace mmrel::twin
