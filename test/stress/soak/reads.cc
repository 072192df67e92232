#include "soak/reads.h"

#include "client/text.h"
#include "soak/tables.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::replace_all;

// A way to some rows. $range stands for "BETWEEN low AND high", with both from 0 to `last_key`, and
// $keys for a list of the same keys.
struct Route {
  int weight;
  const char* index;
  int last_key;
  const char* rows;
};

constexpr Route kRoutes[] = {
    {20, "item_pkey", kPlaces, "@.item t WHERE id $range"},
    {5, "item_pkey", kPlaces, "@.item t WHERE id BETWEEN 100000 AND 130000 AND id - 100000 $range"},
    {20, "item_place_key", kPlaces, "@.item t WHERE place $range"},
    {10, "item_hashed", kPlaces,
     "$keys k, LATERAL (SELECT * FROM @.item WHERE place = k OFFSET 0) t"},
    {15, "item_computed", kShelves, "@.item t WHERE bucket(id) $range"},
    {15, "item_partial", kShelves, "@.item t WHERE bucket(id) % 4 = 0 AND shelf $range"},
    {5, nullptr, kPlaces,
     "@.item t WHERE ctid = ANY (ARRAY(SELECT ctid FROM @.item WHERE place $range))"},
    {5, nullptr, 0, "@.item t"},
    {5, nullptr, 0, "@.receipt t"},
};

constexpr const char* kThroughIndexes = "SET LOCAL enable_seqscan = off; ";

// The keys are at most this share of the route's.
constexpr int kFewKeys = 100;
constexpr int kManyKeys = 4;

std::string query_for(const Route& route, Random& random, int share) {
  const int width = random.between(0, route.last_key / share);
  const int low = random.between(0, route.last_key - width);
  const std::string rows =
      replace_all(route.rows, "$range", cat({"BETWEEN ", low, " AND ", low + width}));
  return "SELECT count(*) || ' rows, digest ' || coalesce(sum(hash_record_extended(t, 0)), 0) "
         "FROM " +
         replace_all(rows, "$keys", cat({"generate_series(", low, ", ", low + width, ")"}));
}

// One statement locks all indexes before it takes its snapshot. An older snapshot could miss rows
// in an index that has been rebuilt, on heap too. The settings end with the statement.
void compare_answers(Client& connection, const std::string& settings, const std::string& query,
                     int pause_milliseconds = 0) {
  const std::string answers =
      connection
          .run(cat({kThroughIndexes, settings, "SELECT (", replace_all(query, "@", "soak_heap"),
                    "), pg_sleep(", pause_milliseconds, " / 1000.0), (",
                    replace_all(query, "@", "soak_mmrel"), ")"}))
          .text();
  const std::string heap = answers.substr(0, answers.find('|'));
  const std::string mmrel = answers.substr(answers.rfind('|') + 1);
  if (heap != mmrel) {
    throw std::runtime_error(cat({settings, query, "\nheap:  ", heap, "\nmmrel: ", mmrel}));
  }
}

std::string timeout_of(int milliseconds) {
  return cat({"SET LOCAL statement_timeout = ", milliseconds, "; "});
}

}  // namespace

void compare_some_rows(Client& connection, Random& random) {
  std::string settings;
  if (random.percent(25)) settings += timeout_of(random.between(1, 20));
  if (random.percent(25)) settings += "SET LOCAL mmrel.enable_batch_scan = off; ";
  if (random.percent(10)) settings += "SET LOCAL enable_indexscan = off; ";
  const std::string query = query_for(random.weighted(kRoutes), random, kFewKeys);
  compare_answers(connection, settings, query, random.percent(10) ? random.between(1, 100) : 0);
}

void compare_through_indexes(Client& connection, Random& random) {
  for (const Route& route : kRoutes) {
    if (route.index != nullptr)
      compare_answers(connection, "", query_for(route, random, kManyKeys));
  }
}

void compare_despite_timeouts(Client& connection, Random& random) {
  Route route = random.weighted(kRoutes);
  while (route.index == nullptr) route = random.weighted(kRoutes);
  const std::string query = query_for(route, random, kFewKeys);
  for (int milliseconds = 1;; milliseconds += 1 + milliseconds / 4) {
    try {
      return compare_answers(connection, timeout_of(milliseconds), query);
    } catch (const Cancelled&) {
      continue;
    }
  }
}

void check_plans(Client& connection) {
  Random random(1);
  for (const Route& route : kRoutes) {
    if (route.index == nullptr) continue;
    const std::string query = replace_all(query_for(route, random, kFewKeys), "@", "soak_mmrel");
    const std::string plan = connection.run(cat({kThroughIndexes, "EXPLAIN ", query})).text();
    if (plan.find(route.index) == std::string::npos) {
      throw std::runtime_error(cat({query, "\ndoes not use ", route.index, ":\n", plan}));
    }
  }
}

}  // namespace mmrel::twin
