#include "pgbench_tables.h"

#include <algorithm>

#include "client/text.h"
#include "dataset.h"
#include "pgbench_driver.h"
#include "process.h"

namespace mmrel::bench {

std::vector<std::string> pgbench_tables() {
  return {"pgbench_accounts", "pgbench_branches", "pgbench_tellers", "pgbench_history"};
}

int64_t pgbench_branches(const Contest& contest) {
  return std::max<int64_t>(1, scaled(contest, 10));
}

void create_pgbench_tables(const Contest& contest, const Side& side, const std::string& options) {
  run_shell(pgbench_command(
      contest, side, client::cat({"-i -I dtgp -s ", pgbench_branches(contest), " ", options})));
}

void load_pgbench(Contest& contest) {
  if (!contest.first_use("pgbench")) return;
  create_pgbench_tables(contest, contest.heap());
  create_pgbench_tables(contest, contest.mmrel());
  contest.settle(pgbench_tables());
  touch_accounts(contest.heap());
  touch_accounts(contest.mmrel());
}

void touch_accounts(Side& side) {
  side.run("UPDATE pgbench_accounts SET abalance = abalance WHERE aid % 20 = 0");
}

std::string pgbench_balances(Side& side) {
  return side
      .run(
          "SELECT count(*), sum(abalance::bigint * (aid % 97)),"
          " (SELECT sum(tbalance * tid::bigint) FROM pgbench_tellers),"
          " (SELECT sum(bbalance) FROM pgbench_branches),"
          " (SELECT sum(delta) FROM pgbench_history) FROM pgbench_accounts")
      .text();
}

}  // namespace mmrel::bench
