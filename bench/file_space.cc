// What a bulk load writes, and what a table's file gives back.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr const char* kFileSize = "SELECT pg_relation_size('loaded')";

// Returns the bytes of WAL. They include all that follows a load: heap's freezing, and mmrel's
// passes and table checkpoint. No other table has work left.
double load(Contest& contest, Side& side) {
  contest.finish_background_work();
  side.run("CREATE TABLE loaded (id int, amount bigint, note text)");
  const std::string start = side.run("SELECT pg_current_wal_insert_lsn()").text();
  side.run(cat({"INSERT INTO loaded SELECT i, i, repeat(md5(i::text), 2) FROM generate_series(1, ",
                scaled(contest, kParents), ") i"}));
  side.run("VACUUM (FREEZE) loaded");
  if (&side == &contest.mmrel()) side.run("SELECT mmrel.checkpoint('loaded')");
  return side.number(cat({"SELECT pg_current_wal_insert_lsn() - '", start, "'"}));
}

// Calls measure(side, wal) for each side, after its load.
template <typename Measure>
Figures after_load(Contest& contest, Measure measure) {
  const auto on = [&](Side& side) {
    const double bytes = measure(side, load(contest, side));
    side.run("DROP TABLE loaded");
    return bytes;
  };
  return {{on(contest.heap()), on(contest.mmrel())}, Unit::kBytes};
}

Figures measure_load_wal(Contest& contest) {
  return after_load(contest, [](Side& /*side*/, double wal) { return wal; });
}

Figures measure_load_file(Contest& contest) {
  return after_load(contest, [](Side& side, double /*wal*/) { return side.number(kFileSize); });
}

Figures measure_shrunk_file(Contest& contest) {
  return after_load(contest, [&](Side& side, double /*wal*/) {
    side.run(cat({"DELETE FROM loaded WHERE id > ", scaled(contest, kParents) / 10}));
    side.run("VACUUM loaded");
    return side.number(kFileSize);
  });
}

}  // namespace

std::vector<Workload> file_space_workloads() {
  return {{"load-wal", "WAL of a bulk load and its upkeep", 1, measure_load_wal},
          {"load-file", "file size after a bulk load", 1, measure_load_file},
          {"shrunk-file", "file size, newest nine tenths deleted", 1, measure_shrunk_file}};
}

}  // namespace mmrel::bench
