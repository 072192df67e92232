#include "ddl/commands.h"

#include <array>
#include <vector>

#include "client/text.h"

namespace mmrel::twin::ddl {
namespace {

using client::cat;

constexpr const char* kItem = R"(CREATE TABLE TWIN.item (
  id int PRIMARY KEY, body text, c0 int, c1 text, c2 int[], c3 int4range) USING OWN_METHOD)";
constexpr const char* kPart = R"(CREATE TABLE TWIN.part (id int PRIMARY KEY, item_id int);
  CREATE INDEX ON TWIN.part (item_id))";

constexpr size_t kMostColumns = 10;
constexpr size_t kMostIndexes = 9;

struct Command {
  int weight;
  std::string (*make)(const Shape&, Random&);
};

std::string new_name(const std::string& prefix, Random& random) {
  return cat({prefix, random.between(10, 9999)});
}

const char* any_table(Random& random) { return random.percent(75) ? "TWIN.item" : "TWIN.part"; }

Column any_column(const Shape& shape, Random& random) {
  if (shape.columns.empty()) return {"missing", &column_types().front(), false};
  return random.among(shape.columns);
}

// Falls back on any column, which the method will refuse.
Column column_for(const std::string& method, const Shape& shape, Random& random) {
  std::vector<Column> columns = shape.columns;
  std::erase_if(columns, [&](const Column& column) { return !column.type->suits(method); });
  return columns.empty() ? any_column(shape, random) : random.among(columns);
}

std::string any_index(const Shape& shape, Random& random) {
  return shape.indexes.empty() || random.percent(10) ? "item_pkey"
                                                     : random.among(shape.indexes).name;
}

std::string drop_column(const Shape& shape, Random& random) {
  return cat({"DROP COLUMN ", any_column(shape, random).name, " CASCADE"});
}

std::string add_column(const Shape& shape, Random& random) {
  if (shape.columns.size() >= kMostColumns) return drop_column(shape, random);
  const Type type = random.among(column_types());
  const std::string start = cat({"ADD COLUMN ", new_name("c", random), " ", type.name});
  switch (random.between(0, 7)) {
    case 0:
    case 1:
    case 2:
      return cat({start, " DEFAULT ", type.random_constant(random),
                  random.word({"", "", "", " NOT NULL"})});
    case 3:
      // A volatile default rewrites the table.
      return cat({start, " DEFAULT ", type.value("7 + (random() * 0)::int")});
    case 4:
      return cat({start, " GENERATED ALWAYS AS (", type.value("id % 150"), ") STORED"});
    default:
      return cat({start});
  }
}

std::string retype_column(const Shape& shape, Random& random) {
  const Column column = any_column(shape, random);
  const std::string start = cat({"ALTER COLUMN ", column.name, " TYPE "});
  // These rewrite nothing, and may keep the indexes.
  if (column.type->suits("spgist") && column.type->suits("hash") && random.percent(50)) {
    return cat({start, random.word({"text", "varchar", "text COLLATE \"POSIX\""})});
  }
  if (column.generated || random.percent(15)) return cat({start, column.type->name});

  const Type type = random.percent(30) ? *column.type : random.among(column_types());
  return cat({"ALTER COLUMN ", column.name, " DROP DEFAULT, ", start, type.name, " USING ",
              type.value(cat({"abs(hashtext(", column.name, "::text) % ", kValues, ")"}))});
}

std::string adjust_column(const Shape& shape, Random& random) {
  const Column column = any_column(shape, random);
  const std::string start = cat({"ALTER COLUMN ", column.name});
  if (random.percent(30))
    return cat({start, " SET DEFAULT ", column.type->random_constant(random)});
  return cat({start, random.word({" DROP DEFAULT", " SET NOT NULL", " DROP NOT NULL",
                                  " DROP EXPRESSION IF EXISTS", " SET STORAGE MAIN"})});
}

std::string add_constraint(const Shape& shape, Random& random) {
  const std::string key = column_for("btree", shape, random).name;
  switch (random.between(0, 4)) {
    case 0:
      return cat({"ADD CONSTRAINT ", new_name("check_", random), " CHECK (hashtext(", key,
                  "::text) % 150 <> 0)", random.word({"", " NOT VALID"})});
    case 1: {
      const std::string method = random.word({"btree", "hash", "gist", "spgist"});
      const Column column = column_for(method, shape, random);
      const char* op = column.type->suits("btree") ? "=" : "~=";
      return cat({"ADD CONSTRAINT ", new_name(method + "_", random), " EXCLUDE USING ", method,
                  " (", column.name, " WITH ", op, ") WHERE (", kIndexPredicate,
                  " AND id % 64 = 1)"});
    }
    default:
      return cat({"ADD CONSTRAINT ", new_name("btree_", random), " UNIQUE ",
                  random.word({"", "NULLS NOT DISTINCT "}), "(", key,
                  random.word({")", ", id)", ", id)"})});
  }
}

std::string change_constraint(const Shape& shape, Random& random) {
  if (shape.constraints.empty()) return add_constraint(shape, random);
  const std::string name = random.among(shape.constraints);
  const bool validate = name.starts_with("check_") && random.percent(40);
  return cat({validate ? "VALIDATE" : "DROP", " CONSTRAINT ", name});
}

std::string alter_item(const Shape& shape, Random& random) {
  constexpr auto kClauses = std::to_array<Command>({{10, add_column},
                                                    {4, drop_column},
                                                    {8, retype_column},
                                                    {4, adjust_column},
                                                    {4, add_constraint},
                                                    {5, change_constraint}});
  std::vector<std::string> clauses(random.percent(80) ? 1 : random.between(2, 3));
  for (std::string& clause : clauses) clause = random.weighted(kClauses).make(shape, random);
  return cat({"ALTER TABLE TWIN.item ", client::join(clauses, ", ")});
}

std::string rename_column(const Shape& shape, Random& random) {
  return cat({"ALTER TABLE TWIN.item RENAME ", any_column(shape, random).name, " TO ",
              new_name("c", random)});
}

std::string index_keys(const std::string& method, const Shape& shape, Random& random) {
  const std::string first = column_for(method, shape, random).name;
  if (method != "hash" && method != "spgist" && random.percent(30)) {
    return cat({"(", first, ", ", column_for(method, shape, random).name, ")"});
  }
  if (method == "brin") return cat({"(", first, ") WITH (pages_per_range = 1)"});
  if (method != "btree") return cat({"(", first, ")"});
  return cat(
      {"(", first, random.word({")", " DESC)", ", id)", ", length(body))", ") INCLUDE (id)"})});
}

std::string index_command(const Shape& shape, Random& random, const char* concurrently) {
  if (shape.indexes.size() >= kMostIndexes || random.percent(12)) {
    return cat({"DROP INDEX ", concurrently, "TWIN.", any_index(shape, random)});
  }
  if (random.percent(20)) {
    return random.percent(30)
               ? cat({"REINDEX TABLE ", concurrently, any_table(random)})
               : cat({"REINDEX INDEX ", concurrently, "TWIN.", any_index(shape, random)});
  }
  const std::string method = random.among(kIndexMethods);
  return cat({"CREATE ", method == "btree" && random.percent(25) ? "UNIQUE " : "", "INDEX ",
              concurrently, new_name(method + "_", random), " ON TWIN.item USING ", method, " ",
              index_keys(method, shape, random),
              random.percent(20) ? cat({" WHERE ", kIndexPredicate}) : ""});
}

std::string change_index(const Shape& shape, Random& random) {
  return index_command(shape, random, "");
}

std::string adopt_index(const Shape& shape, Random& random) {
  const std::string name = new_name("btree_", random);
  return cat({"CREATE UNIQUE INDEX ", name, " ON TWIN.item (",
              column_for("btree", shape, random).name, ", id); ",
              "ALTER TABLE TWIN.item ADD UNIQUE USING INDEX ", name});
}

std::string change_foreign_key(const Shape&, Random& random) {
  if (random.percent(45)) return "ALTER TABLE TWIN.part DROP CONSTRAINT IF EXISTS owner";
  return cat({"ALTER TABLE TWIN.part ADD CONSTRAINT owner FOREIGN KEY (item_id) REFERENCES ",
              "TWIN.item ON DELETE ", random.word({"CASCADE", "SET NULL"}),
              random.word({"", " NOT VALID"})});
}

std::string cluster(const Shape& shape, Random& random) {
  return cat({"CLUSTER TWIN.item USING ", any_index(shape, random)});
}

std::string change_persistence(const Shape&, Random& random) {
  return cat({"ALTER TABLE ", any_table(random), random.word({" SET LOGGED", " SET UNLOGGED"})});
}

// A TRUNCATE in place makes an SP-GiST index point at pages that it has cached and that are gone,
// on heap too. Altering the index empties that cache.
std::string truncate(const Shape& shape, Random& random) {
  std::string sql;
  for (const Index& index : shape.indexes) {
    if (!index.name.starts_with("spgist")) continue;
    sql += cat({"ALTER INDEX TWIN.", index.name, " SET (fillfactor = 80); "});
  }
  return cat({sql, "TRUNCATE ", any_table(random), " CASCADE"});
}

std::string replace_item(const Shape&, Random&) {
  return cat({"DROP TABLE TWIN.item CASCADE; ", kItem});
}

}  // namespace

std::string first_tables() { return cat({kItem, ";", kPart, ";", shape_view()}); }

std::string random_transactional_command(const Shape& shape, Random& random) {
  constexpr auto kCommands = std::to_array<Command>({{70, alter_item},
                                                     {3, rename_column},
                                                     {56, change_index},
                                                     {3, adopt_index},
                                                     {8, change_foreign_key},
                                                     {12, cluster},
                                                     {12, change_persistence},
                                                     {6, truncate},
                                                     {1, replace_item}});
  return random.weighted(kCommands).make(shape, random);
}

std::string random_move(Random& random) {
  const std::string start = cat({"ALTER TABLE ", any_table(random), " SET ACCESS METHOD "});
  if (random.percent(30)) return cat({start, "heap; ", start, kAnyMethod});
  return cat({start, random.percent(30) ? "heap" : kAnyMethod});
}

std::string random_maintenance(Random& random) {
  return cat(
      {random.word({"VACUUM ", "VACUUM FREEZE ", "ANALYZE ", "VACUUM FULL ", "VACUUM FULL "}),
       any_table(random)});
}

std::string random_concurrent_command(const Shape& shape, Random& random) {
  return index_command(shape, random, "CONCURRENTLY ");
}

}  // namespace mmrel::twin::ddl
