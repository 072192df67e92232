#include "queries.h"

#include <array>
#include <vector>

#include "client/text.h"
#include "schema.h"

namespace mmrel::twin {
namespace {

using client::Cat;

const char* Inequality(Random& random) { return random.Word({" < ", " <= ", " > ", " >= "}); }

Column SearchKey(std::string_view name) {
  for (const Column& key : SearchKeys()) {
    if (key.name == name) return key;
  }
  throw std::logic_error("unknown search key");
}

std::string KeyCondition(const Column& key, Random& random) {
  switch (random.Between(0, 5)) {
    case 0:
      return Cat({key.name, Inequality(random), key.value(random)});
    case 1:
      return Cat({key.name, random.Word({" > ", " >= "}), key.value(random), " AND ", key.name,
                  random.Word({" < ", " <= "}), key.value(random)});
    case 2: {
      std::vector<std::string> values(random.Between(2, 12));
      for (std::string& value : values) value = ValueOrNull(key, random);
      return Cat({key.name, " IN (", client::Join(values, ", "), ")"});
    }
    case 3:
      return Cat({key.name, random.Word({" IS NULL", " IS NULL", " IS NOT NULL"})});
    default:
      return Cat({key.name, " = ", key.value(random)});
  }
}

// On both columns of a two-column index.
std::string PairCondition(Random& random) {
  const bool ascending = random.Percent(60);
  const Column first = SearchKey(ascending ? "grp" : "amount");
  const Column second = SearchKey(ascending ? "label" : "grp");
  if (random.Percent(50)) {
    return Cat({KeyCondition(first, random), " AND ", KeyCondition(second, random)});
  }
  return Cat({"(", first.name, ", ", second.name, ")", Inequality(random), "(", first.value(random),
              ", ", ValueOrNull(second, random), ")"});
}

// Only the sort keys are returned, so that rows which tie look alike in any order.
Statement OrderedQuery(Random& random) {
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
  const Order order = random.Among(kOrders);
  return {.sql = Cat({"SELECT ", order.keys, " FROM TWIN.item WHERE ",
                      random.Word({"", "", "flag AND "}),
                      random.Percent(70) ? KeyCondition(SearchKey(order.searched), random) : "true",
                      " ORDER BY ", random.Word({order.forward, order.backward}), " LIMIT ",
                      random.Word({"1", "10", "200", "ALL"})}),
          .ordered = true};
}

}  // namespace

std::string RandomCondition(Random& random) {
  if (random.Percent(25)) return PairCondition(random);
  const Column key = random.Among(SearchKeys());
  const bool partial = std::string_view(key.name) == "score";
  return Cat({partial ? "flag AND " : "", KeyCondition(key, random)});
}

Statement RandomQuery(Random& random) {
  switch (random.Between(0, 9)) {
    case 0: {
      const Column key = random.Among(SearchKeys());
      return {Cat({"SELECT min(", key.name, "), max(", key.name, ") FROM TWIN.item"})};
    }
    case 1:
      return {Cat({"SELECT count(*), sum(hits), sum(length(body)) FROM TWIN.item WHERE (",
                   RandomCondition(random), ") OR (", RandomCondition(random), ")"})};
    case 2:
      return {Cat({"SELECT i.id, p.id, qty FROM (SELECT id FROM TWIN.item WHERE ",
                   RandomCondition(random), ") i ", random.Word({"", "LEFT "}),
                   "JOIN TWIN.part p ON p.item_id = i.id"})};
    case 3:
      return {Cat({"SELECT id, md5(i::text) FROM TWIN.item i WHERE ", RandomCondition(random)})};
    case 4:
    case 5:
    case 6:
      return OrderedQuery(random);
    default:
      return {Cat({"SELECT id, hits, label, note FROM TWIN.item WHERE ", RandomCondition(random)})};
  }
}

// Not FOR KEY SHARE: heap follows the update chain for it and waits there, despite SKIP LOCKED.
Statement RandomLockProbe(Random& random) {
  const int first = random.Between(0, kMaxId);
  return {Cat({"SELECT id FROM TWIN.item WHERE id BETWEEN ", first, " AND ", first + 300, " FOR ",
               random.Word({"UPDATE", "NO KEY UPDATE", "SHARE"}), " SKIP LOCKED"})};
}

std::string RandomPlannerSettings(Random& random) {
  std::string sql;
  for (const char* plan : {"seqscan", "bitmapscan", "sort", "hashjoin", "nestloop"}) {
    sql += Cat({"SET enable_", plan, " = ", random.Word({"on", "off"}), ";"});
  }
  return sql;
}

}  // namespace mmrel::twin
