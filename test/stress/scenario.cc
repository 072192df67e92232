#include "scenario.h"

#include <array>

#include "changes.h"
#include "client/text.h"
#include "queries.h"

namespace mmrel::twin {

using client::cat;

Scenario::Scenario(const std::string& conninfo, uint64_t seed, Trail& trail)
    : random_(seed),
      writer_("writer", conninfo, trail),
      reader_("old snapshot", conninfo, trail),
      onlooker_("onlooker", conninfo, trail) {}

void Scenario::step() {
  struct Action {
    int weight;
    void (Scenario::*run)();
  };
  constexpr auto kActions = std::to_array<Action>({
      {420, &Scenario::change},
      {240, &Scenario::query},
      {100, &Scenario::use_savepoint},
      {80, &Scenario::end_transaction},
      {100, &Scenario::read_old_snapshot},
      {35, &Scenario::probe_locks},
      {8, &Scenario::run_exclusive_command},
      {10, &Scenario::vacuum},
      {7, &Scenario::check},
  });
  (this->*random_.weighted(kActions).run)();
}

std::string Scenario::finish() {
  end("COMMIT");
  close_old_snapshot();
  const size_t rows = writer_.compare_all();
  writer_.verify();
  return cat({rows, " rows after ", changes_, " changes, ", refusals_, " of them refused"});
}

void Scenario::change() {
  begin();
  if (random_.percent(20)) writer_.control(random_planner_settings(random_));
  ++changes_;
  if (writer_.apply(random_change(random_)).failed()) ++refusals_;
}

void Scenario::query() {
  Session& session = !exclusive_ && random_.percent(20) ? onlooker_ : writer_;
  session.control(random_planner_settings(random_));
  session.apply(random_query(random_));
}

void Scenario::use_savepoint() {
  begin();
  if (savepoints_ == 0 || random_.percent(40)) {
    writer_.control(cat({"SAVEPOINT s", ++savepoints_}));
    return;
  }
  savepoints_ = random_.between(1, savepoints_);
  if (random_.percent(60)) {
    writer_.control(cat({"ROLLBACK TO s", savepoints_}));
  } else {
    writer_.control(cat({"RELEASE s", savepoints_--}));
  }
}

void Scenario::end_transaction() { end(random_.percent(75) ? "COMMIT" : "ROLLBACK"); }

void Scenario::read_old_snapshot() {
  if (exclusive_) return;
  if (!has_old_snapshot_) {
    reader_.control("BEGIN ISOLATION LEVEL REPEATABLE READ");
    has_old_snapshot_ = true;
  }
  reader_.control(random_planner_settings(random_));
  reader_.apply(random_query(random_));
  if (random_.percent(8)) close_old_snapshot();
}

void Scenario::probe_locks() {
  if (!exclusive_) onlooker_.apply(random_lock_probe(random_));
}

void Scenario::run_exclusive_command() {
  close_old_snapshot();
  begin();
  exclusive_ = true;
  writer_.apply(random_exclusive_command(random_));
}

void Scenario::vacuum() {
  end_transaction();
  const bool full = random_.percent(25);
  if (full) close_old_snapshot();
  // Heap's truncation would wait seconds for the old snapshot's table lock.
  const char* options =
      full ? "FULL"
           : random_.word({"TRUNCATE off", "TRUNCATE off, FREEZE", "TRUNCATE off, ANALYZE"});
  writer_.apply({cat({"VACUUM (", options, ") TWIN.item, TWIN.part"})});
  if (!has_old_snapshot_ && random_.percent(50)) {
    writer_.ask(kMmrelTwin, "SELECT mmrel.unload('TWIN.item'), mmrel.unload('TWIN.part')");
  }
}

void Scenario::check() {
  writer_.compare_all();
  writer_.verify();
}

void Scenario::begin() {
  if (in_transaction_) return;
  writer_.control(
      cat({"BEGIN ISOLATION LEVEL ",
           random_.word({"READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"})}));
  in_transaction_ = true;
}

void Scenario::end(const char* command) {
  if (in_transaction_) writer_.control(command);
  in_transaction_ = false;
  exclusive_ = false;
  savepoints_ = 0;
}

void Scenario::close_old_snapshot() {
  if (!has_old_snapshot_) return;
  reader_.compare_all();
  reader_.control("COMMIT");
  has_old_snapshot_ = false;
}

}  // namespace mmrel::twin
