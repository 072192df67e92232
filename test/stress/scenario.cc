#include "scenario.h"

#include <array>

#include "changes.h"
#include "client/text.h"
#include "queries.h"

namespace mmrel::twin {

using client::Cat;

Scenario::Scenario(const std::string& conninfo, uint64_t seed, std::string& trail)
    : random_(seed),
      writer_("writer", conninfo, trail),
      reader_("old snapshot", conninfo, trail),
      onlooker_("onlooker", conninfo, trail) {}

void Scenario::Step() {
  struct Action {
    int weight;
    void (Scenario::*run)();
  };
  constexpr auto kActions = std::to_array<Action>({
      {420, &Scenario::Change},
      {240, &Scenario::Query},
      {100, &Scenario::UseSavepoint},
      {80, &Scenario::EndTransaction},
      {100, &Scenario::ReadOldSnapshot},
      {35, &Scenario::ProbeLocks},
      {8, &Scenario::RunExclusiveCommand},
      {10, &Scenario::Vacuum},
      {7, &Scenario::Check},
  });
  (this->*random_.Weighted(kActions).run)();
}

size_t Scenario::Finish() {
  End("COMMIT");
  CloseOldSnapshot();
  const size_t rows = writer_.CompareAll();
  writer_.Verify();
  return rows;
}

void Scenario::Change() {
  Begin();
  if (random_.Percent(20)) writer_.Control(RandomPlannerSettings(random_));
  ++changes_;
  if (writer_.Apply(RandomChange(random_)).failed()) ++refusals_;
}

void Scenario::Query() {
  Session& session = !exclusive_ && random_.Percent(20) ? onlooker_ : writer_;
  session.Control(RandomPlannerSettings(random_));
  session.Apply(RandomQuery(random_));
}

void Scenario::UseSavepoint() {
  Begin();
  if (savepoints_ == 0 || random_.Percent(40)) {
    writer_.Control(Cat({"SAVEPOINT s", ++savepoints_}));
    return;
  }
  savepoints_ = random_.Between(1, savepoints_);
  if (random_.Percent(60)) {
    writer_.Control(Cat({"ROLLBACK TO s", savepoints_}));
  } else {
    writer_.Control(Cat({"RELEASE s", savepoints_--}));
  }
}

void Scenario::EndTransaction() { End(random_.Percent(75) ? "COMMIT" : "ROLLBACK"); }

void Scenario::ReadOldSnapshot() {
  if (exclusive_) return;
  if (!has_old_snapshot_) {
    reader_.Control("BEGIN ISOLATION LEVEL REPEATABLE READ");
    has_old_snapshot_ = true;
  }
  reader_.Control(RandomPlannerSettings(random_));
  reader_.Apply(RandomQuery(random_));
  if (random_.Percent(8)) CloseOldSnapshot();
}

void Scenario::ProbeLocks() {
  if (!exclusive_) onlooker_.Apply(RandomLockProbe(random_));
}

void Scenario::RunExclusiveCommand() {
  CloseOldSnapshot();
  Begin();
  exclusive_ = true;
  writer_.Apply(RandomExclusiveCommand(random_));
}

void Scenario::Vacuum() {
  EndTransaction();
  const bool full = random_.Percent(25);
  if (full) CloseOldSnapshot();
  // Heap's truncation would wait seconds for the old snapshot's table lock.
  const char* options =
      full ? "FULL"
           : random_.Word({"TRUNCATE off", "TRUNCATE off, FREEZE", "TRUNCATE off, ANALYZE"});
  writer_.Apply({Cat({"VACUUM (", options, ") TWIN.item, TWIN.part"})});
}

void Scenario::Check() {
  writer_.CompareAll();
  writer_.Verify();
}

void Scenario::Begin() {
  if (in_transaction_) return;
  writer_.Control(
      Cat({"BEGIN ISOLATION LEVEL ",
           random_.Word({"READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"})}));
  in_transaction_ = true;
}

void Scenario::End(const char* command) {
  if (in_transaction_) writer_.Control(command);
  in_transaction_ = false;
  exclusive_ = false;
  savepoints_ = 0;
}

void Scenario::CloseOldSnapshot() {
  if (!has_old_snapshot_) return;
  reader_.CompareAll();
  reader_.Control("COMMIT");
  has_old_snapshot_ = false;
}

}  // namespace mmrel::twin
