#include "queries.h"

#include <array>
#include <vector>

#include "client/text.h"
#include "schema.h"

namespace mmrel::twin {
namespace {

using client::cat;

const char* inequality(Random& random) { return random.word({" < ", " <= ", " > ", " >= "}); }

Column search_key(std::string_view name) {
  for (const Column& key : search_keys()) {
    if (key.name == name) return key;
  }
  throw std::logic_error("unknown search key");
}

std::string key_condition(const Column& key, Random& random) {
  switch (random.between(0, 5)) {
    case 0:
      return cat({key.name, inequality(random), key.value(random)});
    case 1:
      return cat({key.name, random.word({" > ", " >= "}), key.value(random), " AND ", key.name,
                  random.word({" < ", " <= "}), key.value(random)});
    case 2: {
      std::vector<std::string> values(random.between(2, 12));
      for (std::string& value : values) value = value_or_null(key, random);
      return cat({key.name, " IN (", client::join(values, ", "), ")"});
    }
    case 3:
      return cat({key.name, random.word({" IS NULL", " IS NULL", " IS NOT NULL"})});
    default:
      return cat({key.name, " = ", key.value(random)});
  }
}

// On both columns of a two-column index.
std::string pair_condition(Random& random) {
  const bool ascending = random.percent(60);
  const Column first = search_key(ascending ? "grp" : "amount");
  const Column second = search_key(ascending ? "label" : "grp");
  if (random.percent(50)) {
    return cat({key_condition(first, random), " AND ", key_condition(second, random)});
  }
  return cat({"(", first.name, ", ", second.name, ")", inequality(random), "(", first.value(random),
              ", ", value_or_null(second, random), ")"});
}

// Only the sort keys are returned, so that rows which tie look alike in any order.
Statement ordered_query(Random& random) {
  struct Order {
    const char* keys;
    const char* forward;
    const char* backward;
    const char* searched;
  };
  constexpr auto kOrders = std::to_array<Order>({
      {"id, hits, note", "id", "id DESC", "id"},
      {"code", "code", "code DESC", "code"},
      {"grp, label", "grp, label", "grp DESC, label DESC", "grp"},
      {"grp, label", "grp, label", "grp DESC, label DESC", "label"},
      {"stamp", "stamp DESC", "stamp", "stamp"},
      {"amount, grp", "amount DESC NULLS LAST, grp NULLS FIRST",
       "amount NULLS FIRST, grp DESC NULLS LAST", "amount"},
      {"lower(label)", "1", "1 DESC", "lower(label)"},
      {"score", "score", "score DESC", "score"},
  });
  const Order order = random.among(kOrders);
  return {.sql = cat(
              {"SELECT ", order.keys, " FROM TWIN.item WHERE ", random.word({"", "", "flag AND "}),
               random.percent(70) ? key_condition(search_key(order.searched), random) : "true",
               " ORDER BY ", random.word({order.forward, order.backward}), " LIMIT ",
               random.word({"1", "10", "200", "ALL"})}),
          .ordered = true};
}

}  // namespace

std::string random_condition(Random& random) {
  if (random.percent(25)) return pair_condition(random);
  const Column key = random.among(search_keys());
  const bool partial = std::string_view(key.name) == "score";
  return cat({partial ? "flag AND " : "", key_condition(key, random)});
}

Statement random_query(Random& random) {
  switch (random.between(0, 9)) {
    case 0: {
      const Column key = random.among(search_keys());
      return {cat({"SELECT min(", key.name, "), max(", key.name, ") FROM TWIN.item"})};
    }
    case 1:
      return {cat({"SELECT count(*), sum(hits), sum(length(body)) FROM TWIN.item WHERE (",
                   random_condition(random), ") OR (", random_condition(random), ")"})};
    case 2:
      return {cat({"SELECT i.id, p.id, qty FROM (SELECT id FROM TWIN.item WHERE ",
                   random_condition(random), ") i ", random.word({"", "LEFT "}),
                   "JOIN TWIN.part p ON p.item_id = i.id"})};
    case 3:
      return {cat({"SELECT id, md5(i::text) FROM TWIN.item i WHERE ", random_condition(random)})};
    case 4:
    case 5:
    case 6:
      return ordered_query(random);
    default:
      return {
          cat({"SELECT id, hits, label, note FROM TWIN.item WHERE ", random_condition(random)})};
  }
}

// Not FOR KEY SHARE: heap follows the update chain for it and waits there, despite SKIP LOCKED.
Statement random_lock_probe(Random& random) {
  const int first = random.between(0, kMaxId);
  return {cat({"SELECT id FROM TWIN.item WHERE id BETWEEN ", first, " AND ", first + 300, " FOR ",
               random.word({"UPDATE", "NO KEY UPDATE", "SHARE"}), " SKIP LOCKED"})};
}

std::string random_planner_settings(Random& random) {
  std::string sql;
  for (const char* plan : {"seqscan", "bitmapscan", "sort", "hashjoin", "nestloop"}) {
    sql += cat({"SET enable_", plan, " = ", random.word({"on", "off"}), ";"});
  }
  return sql;
}

}  // namespace mmrel::twin
