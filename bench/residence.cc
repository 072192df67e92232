// What it costs to keep tables in memory: the space, and the load after a crash.

#include <algorithm>

#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

double Number(Side& side, const std::string& sql) { return std::stod(side.Run(sql).text()); }

Figures MeasureMemory(Contest& contest) {
  LoadParentAndChild(contest);
  // An index that has not been used yet may not be in memory.
  contest.RunOnBoth(
      "SELECT min(id) FROM parent; SELECT min(id) FROM child; SELECT min(parent_id) FROM child");
  return {{Number(contest.heap(),
                  "SELECT pg_total_relation_size('parent') + pg_total_relation_size('child')"),
           Number(contest.mmrel(),
                  "SELECT sum(total_bytes) FROM mmrel.tables"
                  " WHERE table_name IN ('parent'::regclass, 'child'::regclass)")},
          Unit::kBytes};
}

Figures MeasureRecovery(Contest& contest) {
  LoadParentAndChild(contest);
  // The count needs every row, and the maximum needs the primary key.
  const std::string first_use = "SELECT count(*), (SELECT max(id) FROM parent) FROM parent";
  const std::string checksum = "SELECT sum(hashtext(p::text)) FROM parent p";
  const std::string expected =
      contest.heap().Run(first_use).text() + contest.heap().Run(checksum).text();

  std::vector<double> rates;
  for (int round = 0; round < std::min(contest.options().rounds, 3); ++round) {
    // Replaying WAL is the server's work, and is not what this measures.
    contest.heap().Run("CHECKPOINT");
    RunShell(contest.options().crash_command);
    const Stopwatch watch;
    contest.Reconnect();
    const std::string answer = contest.mmrel().Run(first_use).text();
    rates.push_back(static_cast<double>(Scaled(contest, kParents)) / watch.seconds());
    RequireEqualAnswers(expected, answer + contest.mmrel().Run(checksum).text());
  }
  return {{0, Median(rates)}, Unit::kRowsPerSecond, "from the operating system's cache"};
}

}  // namespace

Workload MemoryWorkload() { return {"memory", "memory, against heap and btree", 1, MeasureMemory}; }

Workload RecoveryWorkload() {
  return {"recovery", "load after a crash, with a primary key", 5e6, MeasureRecovery};
}

}  // namespace mmrel::bench
