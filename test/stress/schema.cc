#include "schema.h"

#include <array>

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;

constexpr const char* kTables = R"(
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
std::string random_code(Random& random) {
  return cat({"(", random.between(-kMaxCode, kMaxCode), " * 1000000::bigint)"});
}

std::string random_group(Random& random) { return cat({random.between(-3, 12)}); }

// Many labels agree in more bytes than an index keeps as a prefix.
std::string random_label(Random& random) {
  if (random.percent(3)) return "''";
  return cat({"'", random.word({"", "a", "A", "é", "eight_ch", "a long common start ", "A Long "}),
              random.between(0, 40), "'"});
}

std::string random_lower_label(Random& random) {
  return cat({"lower(", random_label(random), ")"});
}

std::string random_amount(Random& random) {
  return random.percent(2) ? "'NaN'::numeric" : cat({"(", random.between(-200, 200), " * 0.25)"});
}

std::string random_stamp(Random& random) {
  if (random.percent(3)) return random.word({"timestamp 'infinity'", "timestamp '-infinity'"});
  return cat({"(timestamp '2000-01-01' + interval '", random.between(-300, 300), " hours')"});
}

std::string random_score(Random& random) {
  if (random.percent(4)) return cat({"float8 '", random.word({"NaN", "Inf", "-Inf"}), "'"});
  return cat({"(", random.between(-100, 100), " / float8 '8')"});
}

std::string random_flag(Random& random) { return random.word({"true", "false"}); }

std::string random_token(Random& random) {
  return cat({"md5('", random.between(0, 999), "')::uuid"});
}

std::string random_span(Random& random) {
  return cat({"interval '", random.between(-9, 9), " days ", random.between(0, 999), " seconds'"});
}

std::string random_tags(Random& random) {
  return cat({"array_fill(", random.between(0, 99), ", ARRAY[", random.between(0, 12), "])"});
}

std::string random_note(Random& random) {
  return cat({"repeat('n', ", random.between(0, 60), ")"});
}

// From empty to many partitions long. Heap compresses one kind and stores the other out of line.
std::string random_body(Random& random) {
  struct Size {
    int weight;
    int limit;
  };
  constexpr std::array<Size, 6> kSizes{
      {{8, 0}, {30, 20}, {35, 300}, {20, 4000}, {5, 40000}, {2, 400000}}};
  const int length = random.between(0, random.weighted(kSizes).limit);
  const int salt = random.between(0, 9999);
  if (random.percent(50)) {
    return cat({"left(repeat(md5('", salt, "'), ", length / 32 + 1, "), ", length, ")"});
  }
  return cat({"(SELECT left(string_agg(md5(n::text), ''), ", length, ") FROM generate_series(",
              salt, ", ", salt + length / 32, ") n)"});
}

constexpr auto kIndexedColumns = std::to_array<Column>({{"grp", random_group},
                                                        {"label", random_label},
                                                        {"amount", random_amount},
                                                        {"stamp", random_stamp},
                                                        {"score", random_score},
                                                        {"flag", random_flag}});
constexpr auto kPlainColumns = std::to_array<Column>({{"token", random_token},
                                                      {"span", random_span},
                                                      {"tags", random_tags},
                                                      {"note", random_note},
                                                      {"body", random_body}});
constexpr auto kSearchKeys = std::to_array<Column>({{"id", random_id},
                                                    {"code", random_code},
                                                    {"grp", random_group},
                                                    {"label", random_label},
                                                    {"lower(label)", random_lower_label},
                                                    {"amount", random_amount},
                                                    {"stamp", random_stamp},
                                                    {"score", random_score}});

}  // namespace

std::span<const Column> indexed_columns() { return kIndexedColumns; }
std::span<const Column> plain_columns() { return kPlainColumns; }
std::span<const Column> search_keys() { return kSearchKeys; }

std::string value_or_null(const Column& column, Random& random) {
  return random.percent(12) ? "NULL" : column.value(random);
}

std::string random_id(Random& random) { return cat({random.between(0, kMaxId)}); }

std::string random_code_or_null(Random& random) {
  return value_or_null({"code", random_code}, random);
}

std::string item_and_part_tables() { return kTables; }

}  // namespace mmrel::twin
