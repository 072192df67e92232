// Reports on a wholesaler's orders. The schema has the shape of TPC-H's, at about half its scale
// factor 1, but the data and the queries are not that benchmark's.

#include "client/text.h"
#include "dataset.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

std::string one_of(int salt, const std::vector<std::string>& words) {
  return cat({"('{", client::join(words, ","), "}'::text[])[", draw(salt, std::ssize(words)), "]"});
}

void create_tables(Contest& contest) {
  contest.run_on_both(R"(
    CREATE TABLE nation (id int, name char(25), region int);
    CREATE TABLE supplier (id int, name char(25), nation int, balance numeric(15, 2));
    CREATE TABLE buyer (id int, name varchar(25), nation int, balance numeric(15, 2),
                        segment char(10), remark varchar(117));
    CREATE TABLE part (id int, name varchar(55), brand char(10), kind varchar(25), size int,
                       price numeric(15, 2));
    CREATE TABLE orders (id bigint, buyer int, total numeric(15, 2), placed date, priority char(15),
                         remark varchar(79));
    CREATE TABLE line (order_id bigint, number int, part int, supplier int, quantity numeric(15, 2),
                       price numeric(15, 2), discount numeric(15, 2), tax numeric(15, 2),
                       returned char(1), status char(1), shipped date, promised date, received date,
                       carrier char(10), remark varchar(44)))");
}

void load_warehouse(Contest& contest) {
  if (!contest.first_use("warehouse")) return;
  const int64_t suppliers = scaled(contest, 5'000);
  const int64_t buyers = scaled(contest, 75'000);
  const int64_t parts = scaled(contest, 100'000);
  const int64_t orders = scaled(contest, 750'000);
  create_tables(contest);
  contest.run_on_both(cat({"INSERT INTO nation SELECT n, 'nation ' || n, n % 5",
                           series(25),
                           "; INSERT INTO supplier SELECT n, 'supplier ' || n, ",
                           draw(20, 25),
                           ", ",
                           draw(21, 1'000'000),
                           " * 0.01",
                           series(suppliers),
                           "; INSERT INTO buyer SELECT n, 'buyer ' || n, ",
                           draw(22, 25),
                           ", ",
                           draw(23, 1'000'000),
                           " * 0.01, ",
                           one_of(24, {"cars", "building", "furniture", "machines", "household"}),
                           ", repeat(md5(n::text), 2)",
                           series(buyers),
                           "; INSERT INTO part SELECT n, md5(n::text), 'brand ' || ",
                           draw(25, 25),
                           ", ",
                           one_of(26, {"promo", "small", "medium", "large", "economy", "standard"}),
                           " || ' ' || ",
                           draw(27, 25),
                           ", ",
                           draw(28, 50),
                           ", 900 + ",
                           draw(29, 100'000),
                           " * 0.01",
                           series(parts),
                           "; INSERT INTO orders SELECT n, ",
                           draw(30, buyers * 2 / 3),
                           ", ",
                           draw(31, 50'000'000),
                           " * 0.01, date '2018-01-01' + ",
                           draw(32, 2400),
                           "::int, ",
                           one_of(33, {"urgent", "high", "medium", "low", "none"}),
                           ", md5(n::text)",
                           series(orders)}));
  contest.run_on_both(cat(
      {"INSERT INTO line SELECT id, n % 4, ",
       draw(34, parts),
       ", ",
       draw(35, suppliers),
       ", ",
       draw(36, 50),
       ", 900 + ",
       draw(37, 10'000'000),
       " * 0.01, (",
       draw(38, 11),
       " - 1) * 0.01, (",
       draw(39, 9),
       " - 1) * 0.01, ",
       one_of(40, {"A", "N", "N", "R"}),
       ", ",
       one_of(41, {"F", "O"}),
       ", placed + ",
       draw(42, 120),
       "::int, placed + 30 + ",
       draw(43, 60),
       "::int, placed + ",
       draw(42, 120),
       "::int + ",
       draw(44, 30),
       "::int, ",
       one_of(45, {"air", "mail", "rail", "ship", "truck", "courier", "barge"}),
       ", left(md5(n::text), 26) FROM orders, generate_series(4 * id, 4 * id + 3) n ORDER BY n"}));
  contest.run_on_both(R"(
    ALTER TABLE nation ADD PRIMARY KEY (id);
    ALTER TABLE supplier ADD PRIMARY KEY (id), ADD FOREIGN KEY (nation) REFERENCES nation;
    ALTER TABLE buyer ADD PRIMARY KEY (id), ADD FOREIGN KEY (nation) REFERENCES nation;
    ALTER TABLE part ADD PRIMARY KEY (id);
    ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (buyer) REFERENCES buyer;
    ALTER TABLE line ADD PRIMARY KEY (order_id, number), ADD FOREIGN KEY (order_id) REFERENCES orders,
      ADD FOREIGN KEY (part) REFERENCES part, ADD FOREIGN KEY (supplier) REFERENCES supplier;
    CREATE INDEX ON orders (buyer);
    CREATE INDEX ON line (part);
    CREATE INDEX ON line (supplier))");
  contest.settle({"nation", "supplier", "buyer", "part", "orders", "line"});
}

Workload report(const std::string& name, const std::string& title, const std::string& sql) {
  return {"warehouse-" + name, "warehouse: " + title, kAtMostATenthSlower, [sql](Contest& contest) {
            load_warehouse(contest);
            return Figures{contest.time(sql)};
          }};
}

}  // namespace

std::vector<Workload> warehouse_workloads() {
  return {
      report("summary", "pricing summary", R"(
        SELECT returned, status, sum(quantity), sum(price), sum(price * (1 - discount)),
               sum(price * (1 - discount) * (1 + tax)), avg(quantity), avg(discount), count(*)
        FROM line WHERE shipped <= date '2024-12-01' - interval '90 days' GROUP BY 1, 2 ORDER BY 1, 2)"),
      report("discounts", "discounts of a year", R"(
        SELECT sum(price * discount) FROM line
        WHERE shipped >= date '2020-01-01' AND shipped < date '2020-01-01' + interval '1 year'
          AND discount BETWEEN 0.05 AND 0.07 AND quantity < 24)"),
      report("unshipped", "largest unshipped orders", R"(
        SELECT orders.id, sum(price * (1 - discount)), placed
        FROM buyer JOIN orders ON orders.buyer = buyer.id JOIN line ON order_id = orders.id
        WHERE segment = 'building' AND placed < '2021-03-15' AND shipped > '2021-03-15'
        GROUP BY orders.id ORDER BY 2 DESC, 1 LIMIT 10)"),
      report("late", "orders with a late line", R"(
        SELECT priority, count(*) FROM orders
        WHERE placed >= '2019-07-01' AND placed < '2019-10-01'
          AND EXISTS (SELECT FROM line WHERE order_id = orders.id AND promised < received)
        GROUP BY 1 ORDER BY 1)"),
      report("local", "sales within a nation", R"(
        SELECT nation.name, sum(price * (1 - discount))
        FROM line JOIN orders ON order_id = orders.id JOIN buyer ON orders.buyer = buyer.id
        JOIN supplier ON line.supplier = supplier.id AND supplier.nation = buyer.nation
        JOIN nation ON supplier.nation = nation.id
        WHERE region = 2 AND placed >= '2020-01-01' AND placed < '2021-01-01' GROUP BY 1 ORDER BY 1)"),
      report("returns", "buyers who return most", R"(
        SELECT buyer.id, buyer.name, sum(price * (1 - discount)), balance, nation.name
        FROM buyer JOIN orders ON orders.buyer = buyer.id JOIN line ON order_id = orders.id
        JOIN nation ON buyer.nation = nation.id
        WHERE placed >= '2019-10-01' AND placed < '2020-01-01' AND returned = 'R'
        GROUP BY buyer.id, nation.name ORDER BY 3 DESC, 1 LIMIT 20)"),
      report("carriers", "urgent lines by carrier", R"(
        SELECT carrier, sum(CASE WHEN priority IN ('urgent', 'high') THEN 1 ELSE 0 END), count(*)
        FROM orders JOIN line ON order_id = orders.id
        WHERE carrier IN ('mail', 'ship') AND promised < received AND shipped < promised
          AND received >= '2020-01-01' AND received < '2021-01-01' GROUP BY 1 ORDER BY 1)"),
      report("spread", "orders per buyer", R"(
        SELECT orders, count(*) FROM (
          SELECT buyer.id, count(orders.id) AS orders FROM buyer
          LEFT JOIN orders ON orders.buyer = buyer.id AND orders.remark NOT LIKE '%abc%' GROUP BY 1) counts
        GROUP BY 1 ORDER BY 1)"),
      report("promotion", "a month's promotions", R"(
        SELECT sum(line.price * (1 - discount)) FILTER (WHERE kind LIKE 'promo%')
               / sum(line.price * (1 - discount))
        FROM line JOIN part ON line.part = part.id WHERE shipped >= '2021-09-01' AND shipped < '2021-10-01')"),
      report("small", "small lines of a brand", R"(
        SELECT sum(line.price) FROM line JOIN part ON line.part = part.id
        WHERE brand = 'brand 23' AND size = 7
          AND quantity < (SELECT 0.2 * avg(quantity) FROM line WHERE line.part = part.id))"),
      report("large", "orders of large volume", R"(
        SELECT orders.id, buyer.name, total FROM orders JOIN buyer ON orders.buyer = buyer.id
        WHERE orders.id IN (SELECT order_id FROM line GROUP BY 1 HAVING sum(quantity) > 190)
        ORDER BY total DESC, 1 LIMIT 100)"),
      report("idle", "buyers without orders", R"(
        SELECT nation, count(*), sum(balance) FROM buyer
        WHERE balance > (SELECT avg(balance) FROM buyer)
          AND NOT EXISTS (SELECT FROM orders WHERE orders.buyer = buyer.id) GROUP BY 1 ORDER BY 1)"),
  };
}

}  // namespace mmrel::bench
