#include "soak/changes.h"

#include "client/text.h"
#include "soak/tables.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::replace_all;

// Only these places get large values, which bounds the size of the table.
constexpr int kLargePlaces = 120;

// $rows stands for a condition on some of the lane's places, $places for a list of the same
// places, and $n for a number.
struct Change {
  int weight;
  int last_place;
  int longest_range;
  const char* sql;
};

constexpr const char* kUpsert =
    "INSERT INTO @.item SELECT p, p, $n, repeat(md5(p::text), 1 + (p + $n) % 4) FROM $places p "
    "ON CONFLICT (place) DO UPDATE SET n = item.n + 1";
constexpr const char* kDelete = "DELETE FROM @.item WHERE $rows";

constexpr const char* kUpdateInSubtransactions = R"(
  DO $$ DECLARE p int; BEGIN
    FOR p IN SELECT * FROM $places LOOP
      BEGIN
        UPDATE @.item SET note = repeat(md5(p || '$n'), 4) WHERE place = p;
        IF p % 11 = 0 THEN RAISE division_by_zero; END IF;
      EXCEPTION WHEN division_by_zero THEN NULL;
      END;
    END LOOP;
  END $$)";

constexpr Change kChanges[] = {
    {25, kPlaces, 200, "UPDATE @.item SET n = n + $n WHERE $rows"},
    {15, kPlaces, 200,
     "UPDATE @.item SET note = nullif(repeat(md5(n::text), (place + $n) % 6), '') WHERE $rows"},
    {12, kPlaces, 100, "UPDATE @.item SET id = id + 100000 WHERE $rows"},
    {12, kPlaces, 150, kDelete},
    {20, kPlaces, 200, kUpsert},
    {1, kPlaces, 3000, kDelete},
    {1, kPlaces, 3000, kUpsert},
    {1, kPlaces, 1500, kUpdateInSubtransactions},
    {8, kLargePlaces, 8,
     "UPDATE @.item SET note = repeat(md5(n || '$n'), 100 + 2 * $n) WHERE $rows"},
    {3, kLargePlaces, 12, "UPDATE @.item SET n = -n WHERE $rows"},
    {3, kLargePlaces, 12, kDelete},
    {5, kLargePlaces, 40, kUpsert},
    {3, kPlaces, 200, "SELECT sum(n) FROM (SELECT n FROM @.item WHERE $rows FOR UPDATE) locked"},
};

// `first` is a place of the lane.
void change_places(Client& connection, Random& random, const char* statement, int first, int last) {
  std::string sql = replace_all(statement, "$n", cat({random.between(1, 1000)}));
  sql = replace_all(sql, "$rows",
                    cat({"place BETWEEN ", first, " AND ", last, " AND place % ", kLanes, " = ",
                         first % kLanes}));
  run_on_twins(
      connection,
      replace_all(sql, "$places", cat({"generate_series(", first, ", ", last, ", ", kLanes, ")"})));
}

}  // namespace

int64_t begin_with_receipt(Client& connection, Random& random, Promises& promises) {
  const int64_t serial = promises.begin();
  connection.run("BEGIN");
  run_on_twins(connection, cat({"INSERT INTO @.receipt VALUES (", serial, ", repeat('r', ",
                                random.between(0, 400), "))"}));
  return serial;
}

void prepare(Client& connection, Promises& promises, int64_t serial) {
  promises.record(serial, Fate::kInDoubt);
  connection.run(cat({"PREPARE TRANSACTION '", serial, "'"}));
  promises.record(serial, Fate::kPrepared);
}

void change_rows(Client& connection, Random& random, int lane, Subtransactions subtransactions) {
  Change change = random.weighted(kChanges);
  while (subtransactions == Subtransactions::kNone && change.sql == kUpdateInSubtransactions) {
    change = random.weighted(kChanges);
  }
  const int first = random.between(0, change.last_place / kLanes) * kLanes + lane;
  change_places(connection, random, change.sql, first,
                first + random.between(0, change.longest_range));
}

void change_many_rows(Client& connection, Random& random, int lane,
                      Subtransactions subtransactions) {
  if (subtransactions == Subtransactions::kMany) {
    return change_places(connection, random, kUpdateInSubtransactions, lane, kPlaces / 3);
  }
  change_places(connection, random,
                "UPDATE @.item SET note = repeat(md5(place || '$n'), 4) WHERE $rows", lane,
                kPlaces);
  change_places(connection, random, random.word({kUpsert, kDelete}), lane, kPlaces / 8);
}

void touch_lane(Client& connection, Random& random, int lane) {
  connection.run("BEGIN");
  change_places(connection, random, kUpsert, lane, kPlaces / 4);
  connection.run("COMMIT");
}

}  // namespace mmrel::twin
