// What it costs to keep tables in memory: the space, and the load after a crash.

#include <algorithm>

#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

double query_number(Side& side, const std::string& sql) { return std::stod(side.run(sql).text()); }

Figures measure_memory(Contest& contest) {
  load_parent_and_child(contest);
  // An index that has not been used yet may not be in memory.
  contest.run_on_both(
      "SELECT min(id) FROM parent; SELECT min(id) FROM child; SELECT min(parent_id) FROM child");
  return {
      {query_number(contest.heap(),
                    "SELECT pg_total_relation_size('parent') + pg_total_relation_size('child')"),
       query_number(contest.mmrel(),
                    "SELECT sum(total_bytes) FROM mmrel.tables"
                    " WHERE table_name IN ('parent'::regclass, 'child'::regclass)")},
      Unit::kBytes};
}

Figures measure_recovery(Contest& contest) {
  load_parent_and_child(contest);
  // The count needs every row, and the maximum needs the primary key.
  const std::string first_use = "SELECT count(*), (SELECT max(id) FROM parent) FROM parent";
  const std::string checksum = "SELECT sum(hashtext(p::text)) FROM parent p";
  const std::string expected =
      contest.heap().run(first_use).text() + contest.heap().run(checksum).text();

  std::vector<double> rates;
  for (int round = 0; round < std::min(contest.options().rounds, 3); ++round) {
    // Replaying WAL is the server's work, and is not what this measures.
    contest.heap().run("CHECKPOINT");
    run_shell(contest.options().crash_command);
    const Stopwatch watch;
    contest.reconnect();
    const std::string answer = contest.mmrel().run(first_use).text();
    rates.push_back(static_cast<double>(scaled(contest, kParents)) / watch.seconds());
    require_equal_answers(expected, answer + contest.mmrel().run(checksum).text());
  }
  return {{0, median(rates)}, Unit::kRowsPerSecond, "from the operating system's cache"};
}

}  // namespace

Workload memory_workload() {
  return {"memory", "memory, against heap and btree", 1, measure_memory};
}

Workload recovery_workload() {
  return {"recovery", "load after a crash, with a primary key", 5e6, measure_recovery};
}

}  // namespace mmrel::bench
