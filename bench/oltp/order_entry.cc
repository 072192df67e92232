// A workload in the shape of TPC-C, as procedures that one loop in the server drives.

#include <algorithm>
#include <cmath>

#include "client/text.h"
#include "dataset.h"
#include "oltp/procedures.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

void check_order_entry(Contest& contest, const std::vector<std::string>& tables) {
  for (Side* side : {&contest.heap(), &contest.mmrel()}) {
    const std::string breaches = side->run(read_sql("order_entry_checks.sql")).text();
    if (!breaches.empty()) {
      throw std::runtime_error(cat({side->method(), "'s rows break these rules:\n", breaches}));
    }
  }
  for (const std::string& table : tables) {
    const std::string sql =
        cat({"SELECT '", table, "', count(*), sum(hashtext(t::text)) FROM ", table, " t"});
    require_equal_answers(contest.heap().run(sql).text(), contest.mmrel().run(sql).text());
  }
}

Figures time_order_entry(Contest& contest) {
  const std::vector<std::string> tables{"oe_warehouse", "oe_district",    "oe_customer",
                                        "oe_payment",   "oe_item",        "oe_stock",
                                        "oe_order",     "oe_undelivered", "oe_line"};
  // A larger scale has more warehouses, and a smaller one has smaller ones.
  const int64_t warehouses = std::max<int64_t>(2, scaled(contest, 2));
  const std::string sizes =
      cat({warehouses, ", ", run_length(contest, 100'000), ", ", run_length(contest, 3000)});
  const int64_t transactions = std::max<int64_t>(200, run_length(contest, 2000));

  contest.run_on_both(read_sql("order_entry_tables.sql"));
  contest.run_on_both(read_sql("order_entry_transactions.sql"));
  contest.run_on_both(cat({"CALL oe_load(", sizes, ")"}));
  contest.settle(tables);
  // As in a long run, heap's pages then have room for heap-only updates and need no full-page
  // images in the WAL.
  contest.run_on_both(
      "UPDATE oe_stock SET sold = sold WHERE i % 10 = 0;"
      "UPDATE oe_customer SET payments = payments WHERE c % 10 = 0;"
      "UPDATE oe_item SET price = price WHERE i % 50 = 0");

  std::vector<double> new_orders;
  const Costs costs = contest.measure(contest.options().rounds, [&](Side& side) {
    contest.prepare(side, tables);
    const Sample sample =
        time_call(side, cat({"oe_run(", transactions, ", ", side.next_seed(), ", ", sizes, ")"}));
    new_orders.push_back(std::stod(sample.answer) / static_cast<double>(transactions));
    return Sample{sample.cost / static_cast<double>(transactions), sample.answer};
  });
  check_order_entry(contest, tables);
  contest.run_on_both("DROP TABLE " + client::join(tables, ", "));

  const double per_minute = 60 * median(new_orders);
  return {.costs = costs,
          .note = cat({warehouses, " warehouses; new orders a minute: heap ",
                       std::lround(per_minute / costs.heap), ", mmrel ",
                       std::lround(per_minute / costs.mmrel), "; both are consistent"})};
}

}  // namespace

std::vector<Workload> order_entry_workloads() {
  return {{"order-entry", "TPC-C-shaped procedures, a transaction", kNoTarget, time_order_entry}};
}

}  // namespace mmrel::bench
