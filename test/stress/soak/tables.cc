#include "soak/tables.h"

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::replace_all;

// No index has `n` or `note`, so that their updates stay in place. A standby would have to replay
// the lock of a vacuum that truncates, and keep it if the primary died just then.
constexpr const char* kCreate = R"(
  CREATE SCHEMA soak_@;
  CREATE TABLE soak_@.item (
    id bigint PRIMARY KEY, place int UNIQUE, n int, note text,
    shelf int GENERATED ALWAYS AS (place % $shelves) STORED) USING @ WITH (vacuum_truncate = off);
  CREATE INDEX item_hashed ON soak_@.item USING hash (place);
  CREATE INDEX item_computed ON soak_@.item (bucket(id));
  CREATE INDEX item_partial ON soak_@.item (shelf) WHERE bucket(id) % 4 = 0;
  CREATE TABLE soak_@.receipt (serial bigint, padding text) USING @ WITH (vacuum_truncate = off))";

// The first few rows that only one twin has.
constexpr const char* kDifference = R"(
  SELECT side, left(text, 100), length(text) FROM (
    (SELECT 'heap', t::text FROM soak_heap.@ t
     EXCEPT ALL SELECT 'heap', t::text FROM soak_mmrel.@ t)
    UNION ALL
    (SELECT 'mmrel', t::text FROM soak_mmrel.@ t
     EXCEPT ALL SELECT 'mmrel', t::text FROM soak_heap.@ t)) AS d (side, text)
  ORDER BY 2, 1 LIMIT 10)";

// The planner does not inline PL/pgSQL, so a query looks the function up only when it holds its
// locks on the indexes.
std::string definition_of_bucket(int factor) {
  return cat({"CREATE OR REPLACE FUNCTION public.bucket(id bigint) RETURNS int IMMUTABLE ",
              "LANGUAGE plpgsql AS 'BEGIN RETURN (id / 7 + id * ", factor, ") % ", kShelves,
              "; END'"});
}

}  // namespace

void create_soak_tables(Client& connection) {
  connection.run(R"(
    CREATE EXTENSION IF NOT EXISTS mmrel;
    DROP SCHEMA IF EXISTS soak_heap, soak_mmrel CASCADE;
    CREATE OR REPLACE FUNCTION arm_crash_point(text) RETURNS void
      AS '$libdir/mmrel', 'mmrel_arm_crash_point' LANGUAGE c STRICT)");
  connection.run(definition_of_bucket(1));
  const std::string create = replace_all(kCreate, "$shelves", cat({kShelves}));
  for (const char* method : {"heap", "mmrel"}) connection.run(replace_all(create, "@", method));
  run_on_twins(connection, cat({"INSERT INTO @.item SELECT p, p, 0, md5(p::text) FROM ",
                                "generate_series(", -kSharedPlaces, ", ", kPlaces, ") p"}));
}

void run_on_twins(Client& connection, const std::string& statement) {
  const auto answer = [&](const char* schema) {
    const client::Result result = connection.run(replace_all(statement, "@", schema));
    return cat({result.tag(), " ", result.text()});
  };
  const std::string heap = answer("soak_heap");
  const std::string mmrel = answer("soak_mmrel");
  if (heap != mmrel) {
    throw std::runtime_error(cat({statement, "\nheap:  ", heap, "\nmmrel: ", mmrel}));
  }
}

// The first lock keeps writers out, but is too weak to be sent to standbys.
void redefine_bucket(Client& connection, Random& random) {
  connection.run("BEGIN; LOCK soak_heap.item, soak_mmrel.item IN EXCLUSIVE MODE");
  connection.run(definition_of_bucket(random.between(1, kShelves)));
  run_on_twins(connection,
               random.word({"REINDEX TABLE @.item",
                            "REINDEX INDEX @.item_computed; REINDEX INDEX @.item_partial"}));
  connection.run(random.percent(80) ? "COMMIT" : "ROLLBACK");
  // If a crash lost the abort, standbys would keep its locks while any older transaction is
  // prepared.
  connection.run("SELECT pg_logical_emit_message(true, 'flush', '')");
}

void compare_soak_tables(Client& connection) {
  for (const char* table : {"receipt", "item"}) {
    const auto digest = [&](const char* schema) {
      return connection
          .run(cat({"SELECT count(*), sum(hash_record_extended(t, 0)) FROM ", schema, table, " t"}))
          .text();
    };
    if (digest("soak_heap.") == digest("soak_mmrel.")) continue;
    throw std::runtime_error(cat({"the twins of ", table, " differ:\n",
                                  connection.run(replace_all(kDifference, "@", table)).text()}));
  }
}

void verify_soak_tables(Client& connection) {
  const char* verify =
      "SELECT mmrel.verify('soak_mmrel.item') AND mmrel.verify('soak_mmrel.receipt')";
  if (connection.run(verify).text() != "t") throw std::runtime_error("mmrel.verify is not true");
}

}  // namespace mmrel::twin
