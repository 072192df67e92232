// sysbench's OLTP tests, with one client. Both sides get the same seed and number of events, so
// their tables must agree. sysbench discards what it reads, so that is not compared.

#include "client/text.h"
#include "dataset.h"
#include "pgbench_driver.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

std::string run_sysbench(const Contest& contest, Side& side, int64_t rows,
                         const std::string& arguments) {
  // libpq takes a connection string for the database's name, but sysbench's defaults for the
  // other three would override it.
  return run_shell(
      cat({"PGOPTIONS=", shell_quote(side.client_options() + kAsynchronous),
           " sysbench --db-driver=pgsql --pgsql-db=", shell_quote(contest.options().conninfo),
           " --pgsql-host=", shell_quote(side.host()), " --pgsql-port=", shell_quote(side.port()),
           " --pgsql-user=", shell_quote(side.user()), " --table-size=", rows,
           " --rand-type=uniform --rand-seed=", side.next_seed(), " ", arguments}));
}

void load_sysbench(Contest& contest) {
  if (!contest.first_use("sysbench")) return;
  // sysbench's "prepare" ignores the seed, so mmrel's table is made empty and gets heap's rows.
  run_sysbench(contest, contest.heap(), scaled(contest, kParents), "oltp_read_write prepare");
  run_sysbench(contest, contest.mmrel(), 0, "oltp_read_write prepare");
  contest.mmrel().run(
      "INSERT INTO sbtest1 (k, c, pad) SELECT k, c, pad FROM bench_heap.sbtest1 ORDER BY id");
  // Built after the load, a btree is as dense as it can be.
  contest.run_on_both("REINDEX TABLE sbtest1");
  contest.settle({"sbtest1"});
  // As in a long run, heap's pages then have room for heap-only updates and need no full-page
  // images in the WAL.
  contest.run_on_both("UPDATE sbtest1 SET c = c WHERE id % 20 = 0");
}

Figures time_sysbench(Contest& contest, const std::string& test, int64_t events) {
  load_sysbench(contest);
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, {"sbtest1"});
    const std::string output =
        run_sysbench(contest, side, scaled(contest, kParents),
                     cat({"--time=0 --events=", events, " oltp_", test, " run"}));
    if (number_after(output, "ignored errors:") > 0) {
      throw std::runtime_error("sysbench met errors:\n" + output);
    }
    return Sample{
        number_after(output, "total time:") / number_after(output, "total number of events:"),
        side.run("SELECT count(*), sum((hashtext(c) # hashtext(pad) # k)::bigint * (id % 97 + 1))"
                 " FROM sbtest1")
            .text()};
  })};
}

Workload sysbench_test(const std::string& test, int64_t events) {
  return {
      "sysbench-" + client::replace_all(test, "_", "-"), "sysbench oltp_" + test, kNoTarget,
      [=](Contest& contest) { return time_sysbench(contest, test, run_length(contest, events)); },
      Runs::kWhenNamed};
}

}  // namespace

std::vector<Workload> sysbench_workloads() {
  return {
      sysbench_test("point_select", 8000), sysbench_test("read_only", 400),
      sysbench_test("read_write", 300),    sysbench_test("write_only", 1000),
      sysbench_test("update_index", 5000), sysbench_test("update_non_index", 5000),
      sysbench_test("insert", 5000),
  };
}

}  // namespace mmrel::bench
