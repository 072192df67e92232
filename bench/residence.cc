// The space that tables take: in memory, and in their files.

#include "client/text.h"
#include "dataset.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

Figures measure_memory(Contest& contest) {
  load_parent_and_child(contest);
  // An index that has not been used yet may not be in memory.
  contest.run_on_both(
      "SELECT min(id) FROM parent; SELECT min(id) FROM child; SELECT min(parent_id) FROM child");
  return {{contest.heap().number(
               "SELECT pg_total_relation_size('parent') + pg_total_relation_size('child')"),
           contest.mmrel().number("SELECT sum(total_bytes) FROM mmrel.tables"
                                  " WHERE table_name IN ('parent'::regclass, 'child'::regclass)")},
          Unit::kBytes};
}

// Only the worker and the writer itself keep mmrel's file in check.
Figures measure_file(Contest& contest) {
  constexpr int kUpdatesPerRow = 20;
  constexpr int kSlices = 5;
  load_parent_and_child(contest);
  contest.run_on_both(cat({"CREATE TABLE churned AS SELECT * FROM parent ORDER BY id LIMIT ",
                           scaled(contest, kParents / 5)}));
  contest.settle({"churned"});
  for (int step = 0; step < kUpdatesPerRow * kSlices; ++step) {
    contest.run_on_both(
        cat({"UPDATE churned SET grp = grp % 50 + 1, name = reverse(name)",
             " WHERE (hashtext(id::text) & 65535) % ", kSlices, " = ", step % kSlices}));
  }
  const std::string checksum = "SELECT count(*), sum(hashtext(c::text)) FROM churned c";
  require_equal_answers(contest.heap().run(checksum).text(), contest.mmrel().run(checksum).text());

  const double file = contest.mmrel().number("SELECT pg_relation_size('churned')");
  contest.finish_background_work();
  const double live = contest.mmrel().number(
      "SELECT image_bytes FROM mmrel.recovery WHERE table_name = 'churned'::regclass");
  contest.run_on_both("DROP TABLE churned");
  return {
      {0, file / live},
      Unit::kFactor,
      cat({format(file, Unit::kBytes), " after ", kUpdatesPerRow,
           " updates of each row without VACUUM; fresh images take ", format(live, Unit::kBytes)})};
}

}  // namespace

Workload memory_workload() {
  return {"memory", "memory, against heap and btree", 1, measure_memory};
}

Workload file_workload() { return {"file", "file size, against live data", 3, measure_file}; }

}  // namespace mmrel::bench
