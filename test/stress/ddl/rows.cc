#include "ddl/rows.h"

#include "client/text.h"

namespace mmrel::twin::ddl {
namespace {

using client::cat;

constexpr int kHighestId = 900;

std::string ids(Random& random, int most) {
  const int first = random.between(0, kHighestId);
  return cat({"id BETWEEN ", first, " AND ", first + random.between(0, most)});
}

// Now and then longer than a partition.
std::string body(const char* id, Random& random) {
  return cat({"repeat(md5(", id, "::text), CASE WHEN ", id, " % 97 = 0 THEN ",
              random.between(0, 2000), " ELSE ", id, " % ", random.between(1, 9), " END)"});
}

std::string insert_items(const Shape& shape, Random& random) {
  std::string names = "id, body";
  std::string values = cat({"n, ", body("n", random)});
  for (const Column& column : shape.columns) {
    if (column.generated || random.percent(10)) continue;
    names += cat({", ", column.name});
    const std::string number = cat({"n * ", random.between(1, 30), " % ", kValues});
    values += cat(
        {", ", column.type->value(random.percent(20) ? cat({"nullif(", number, ", 0)"}) : number)});
  }
  const int first = random.between(0, kHighestId);
  return cat({"INSERT INTO TWIN.item (", names, ") SELECT ", values, " FROM generate_series(",
              first, ", ", first + random.between(0, 250), ") n ON CONFLICT DO NOTHING"});
}

// A constant, so that rows which collide on the way also collide in the end.
std::string update_items(const Shape& shape, Random& random) {
  if (shape.columns.empty() || random.percent(20)) {
    return cat({"UPDATE TWIN.item SET body = ", body("id", random), " WHERE ", ids(random, 100)});
  }
  const Column column = random.among(shape.columns);
  const std::string value =
      column.generated || random.percent(20) ? "DEFAULT" : column.type->random_constant(random);
  return cat({"UPDATE TWIN.item SET ", column.name, " = ", value, " WHERE ",
              ids(random, random.percent(50) ? 0 : 60), " RETURNING id, md5(item::text)"});
}

std::string delete_items(const Shape& shape, Random& random) {
  if (shape.indexes.empty() || random.percent(50)) {
    return cat({"DELETE FROM TWIN.item WHERE ", ids(random, 80)});
  }
  const Column key = random.among(shape.indexes).column;
  return cat({"DELETE FROM TWIN.item WHERE id % 4 = ", random.between(0, 3), " AND ",
              key.type->random_condition(key.name, random), " RETURNING id"});
}

}  // namespace

std::string random_row_change(const Shape& shape, Random& random) {
  const int choice = random.between(1, 10);
  if (choice <= 4) return insert_items(shape, random);
  if (choice <= 7) return update_items(shape, random);
  if (choice <= 9) return delete_items(shape, random);
  return cat({"INSERT INTO TWIN.part SELECT id, id FROM TWIN.item WHERE ", ids(random, 100),
              " ON CONFLICT (id) DO UPDATE SET item_id = excluded.item_id"});
}

Statement random_index_query(const Index& index, Random& random) {
  const Column& key = index.column;
  const std::string from =
      cat({" FROM TWIN.item WHERE ", index.partial ? kIndexPredicate : "true"});
  if (!key.type->suits("btree") && random.percent(30)) {
    return {.sql = cat({"SELECT ", key.name, " <-> ", key.type->random_constant(random), from,
                        " ORDER BY 1 LIMIT 20"}),
            .ordered = true};
  }
  return {cat({"SELECT ", random.percent(25) ? key.name : "id, md5(item::text)", from, " AND ",
               key.type->random_condition(key.name, random)})};
}

}  // namespace mmrel::twin::ddl
