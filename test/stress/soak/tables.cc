#include "soak/tables.h"

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::replace_all;

constexpr const char* kCreate = R"(
  CREATE SCHEMA soak_@;
  CREATE TABLE soak_@.item (id bigint PRIMARY KEY, place int UNIQUE, n int, note text) USING @;
  CREATE TABLE soak_@.receipt (serial bigint, padding text) USING @)";

// The first few rows that only one twin has.
constexpr const char* kDifference = R"(
  SELECT side, left(text, 100), length(text) FROM (
    (SELECT 'heap', t::text FROM soak_heap.@ t
     EXCEPT ALL SELECT 'heap', t::text FROM soak_mmrel.@ t)
    UNION ALL
    (SELECT 'mmrel', t::text FROM soak_mmrel.@ t
     EXCEPT ALL SELECT 'mmrel', t::text FROM soak_heap.@ t)) AS d (side, text)
  ORDER BY 2, 1 LIMIT 10)";

}  // namespace

void create_soak_tables(Client& connection) {
  connection.run(R"(
    CREATE EXTENSION IF NOT EXISTS mmrel;
    DROP SCHEMA IF EXISTS soak_heap, soak_mmrel CASCADE;
    CREATE OR REPLACE FUNCTION arm_crash_point(text) RETURNS void
      AS '$libdir/mmrel', 'mmrel_arm_crash_point' LANGUAGE c STRICT)");
  for (const char* method : {"heap", "mmrel"}) connection.run(replace_all(kCreate, "@", method));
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
