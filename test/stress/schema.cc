#include "schema.h"

#include <array>

#include "client/text.h"
#include "statement.h"

namespace mmrel::twin {
namespace {

using client::Cat;

constexpr const char* kTables = R"(
  DROP SCHEMA IF EXISTS TWIN CASCADE;
  CREATE SCHEMA TWIN;
  CREATE TABLE TWIN.item (
    id int PRIMARY KEY, code bigint UNIQUE, grp smallint, label text, amount numeric(12, 2),
    stamp timestamp, score float8, flag boolean, hits int NOT NULL DEFAULT 0 CHECK (hits >= 0),
    token uuid, span interval, tags int[], note varchar(60), body text);
  CREATE INDEX ON TWIN.item (grp, label);
  CREATE INDEX ON TWIN.item (stamp DESC);
  CREATE INDEX ON TWIN.item (amount DESC NULLS LAST, grp NULLS FIRST);
  CREATE INDEX ON TWIN.item (lower(label));
  CREATE INDEX ON TWIN.item (score) WHERE flag;
  CREATE TABLE TWIN.part (
    id bigint PRIMARY KEY,
    item_id int REFERENCES TWIN.item ON DELETE CASCADE ON UPDATE CASCADE,
    qty int NOT NULL, memo text);
  CREATE INDEX ON TWIN.part (item_id);
)";

// Beyond 32 bits and on both sides of zero.
std::string Code(Random& random) {
  return Cat({"(", random.Between(-kMaxCode, kMaxCode), " * 1000000::bigint)"});
}

std::string Group(Random& random) { return Cat({random.Between(-3, 12)}); }

// Many labels agree in more bytes than an index keeps as a prefix.
std::string Label(Random& random) {
  if (random.Percent(3)) return "''";
  return Cat({"'", random.Word({"", "a", "A", "é", "eight_ch", "a long common start ", "A Long "}),
              random.Between(0, 40), "'"});
}

std::string LowerLabel(Random& random) { return Cat({"lower(", Label(random), ")"}); }

std::string Amount(Random& random) {
  return random.Percent(2) ? "'NaN'::numeric" : Cat({"(", random.Between(-200, 200), " * 0.25)"});
}

std::string Stamp(Random& random) {
  if (random.Percent(3)) return random.Word({"timestamp 'infinity'", "timestamp '-infinity'"});
  return Cat({"(timestamp '2000-01-01' + interval '", random.Between(-300, 300), " hours')"});
}

std::string Score(Random& random) {
  if (random.Percent(4)) return Cat({"float8 '", random.Word({"NaN", "Inf", "-Inf"}), "'"});
  return Cat({"(", random.Between(-100, 100), " / float8 '8')"});
}

std::string Flag(Random& random) { return random.Word({"true", "false"}); }

std::string Token(Random& random) { return Cat({"md5('", random.Between(0, 999), "')::uuid"}); }

std::string Span(Random& random) {
  return Cat({"interval '", random.Between(-9, 9), " days ", random.Between(0, 999), " seconds'"});
}

std::string Tags(Random& random) {
  return Cat({"array_fill(", random.Between(0, 99), ", ARRAY[", random.Between(0, 12), "])"});
}

std::string Note(Random& random) { return Cat({"repeat('n', ", random.Between(0, 60), ")"}); }

// From empty to many partitions long. Heap compresses one kind and stores the other out of line.
std::string Body(Random& random) {
  struct Size {
    int weight;
    int limit;
  };
  constexpr std::array<Size, 6> kSizes{
      {{8, 0}, {30, 20}, {35, 300}, {20, 4000}, {5, 40000}, {2, 400000}}};
  const int length = random.Between(0, random.Weighted(kSizes).limit);
  const int salt = random.Between(0, 9999);
  if (random.Percent(50)) {
    return Cat({"left(repeat(md5('", salt, "'), ", length / 32 + 1, "), ", length, ")"});
  }
  return Cat({"(SELECT left(string_agg(md5(n::text), ''), ", length, ") FROM generate_series(",
              salt, ", ", salt + length / 32, ") n)"});
}

constexpr auto kIndexedColumns = std::to_array<Column>({{"grp", Group},
                                                        {"label", Label},
                                                        {"amount", Amount},
                                                        {"stamp", Stamp},
                                                        {"score", Score},
                                                        {"flag", Flag}});
constexpr auto kPlainColumns = std::to_array<Column>(
    {{"token", Token}, {"span", Span}, {"tags", Tags}, {"note", Note}, {"body", Body}});
constexpr auto kSearchKeys = std::to_array<Column>({{"id", RandomId},
                                                    {"code", Code},
                                                    {"grp", Group},
                                                    {"label", Label},
                                                    {"lower(label)", LowerLabel},
                                                    {"amount", Amount},
                                                    {"stamp", Stamp},
                                                    {"score", Score}});

}  // namespace

std::span<const Column> IndexedColumns() { return kIndexedColumns; }
std::span<const Column> PlainColumns() { return kPlainColumns; }
std::span<const Column> SearchKeys() { return kSearchKeys; }

std::string ValueOrNull(const Column& column, Random& random) {
  return random.Percent(12) ? "NULL" : column.value(random);
}

std::string RandomId(Random& random) { return Cat({random.Between(0, kMaxId)}); }

std::string RandomCodeOrNull(Random& random) { return ValueOrNull({"code", Code}, random); }

void CreateTwins(client::Connection& connection) {
  connection.Run(
      Cat({"CREATE EXTENSION IF NOT EXISTS mmrel;", "SET LOCAL default_table_access_method = heap;",
           client::ReplaceAll(kTables, kAnySchema, kHeapSchema),
           "SET LOCAL default_table_access_method = mmrel;",
           client::ReplaceAll(kTables, kAnySchema, kMmrelSchema)}));
}

}  // namespace mmrel::twin
