// A statement that visits rows in physical order can raise at most one kind of error, and whether
// it does is the same in any order.

#include "changes.h"

#include <array>
#include <vector>

#include "client/text.h"
#include "queries.h"
#include "schema.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::join;

struct Choice {
  int weight;
  Statement (*make)(Random&);
};

std::string id_range(Random& random, int longest) {
  const int first = random.between(0, kMaxId);
  return cat({"id BETWEEN ", first, " AND ", first + random.between(0, longest)});
}

// A few dozen rows at most.
std::string some_rows(Random& random) {
  if (random.percent(60)) return id_range(random, 20);
  return cat({random_condition(random), " AND id % 40 = ", random.between(0, 39)});
}

std::string one_row(Random& random) {
  return cat({"id = (SELECT min(id) FROM TWIN.item WHERE id >= ", random_id(random), ")"});
}

std::string assignment(std::span<const Column> columns, Random& random) {
  const Column column = random.among(columns);
  return cat({column.name, " = ", value_or_null(column, random)});
}

std::string returning(Random& random) {
  return random.percent(40) ? " RETURNING id, md5(item::text)" : "";
}

std::string insert_values(Random& random, int most_rows) {
  std::vector<Column> columns(indexed_columns().begin(), indexed_columns().end());
  columns.insert(columns.end(), plain_columns().begin(), plain_columns().end());
  std::string names = "id, code";
  for (const Column& column : columns) names += cat({", ", column.name});

  std::vector<std::string> rows(random.between(1, most_rows));
  for (std::string& row : rows) {
    row = cat({random_id(random), ", ", random_code_or_null(random)});
    for (const Column& column : columns) row += cat({", ", value_or_null(column, random)});
  }
  return cat({"INSERT INTO TWIN.item (", names, ") VALUES (", join(rows, "), ("), ")"});
}

Statement insert_rows(Random& random) {
  return {.sql = cat({insert_values(random, 3), returning(random)}), .may_fail = true};
}

Statement insert_or_skip(Random& random) {
  return {cat({insert_values(random, 20), " ON CONFLICT DO NOTHING", returning(random)})};
}

Statement upsert(Random& random) {
  const char* column = random.among(random.percent(50) ? indexed_columns() : plain_columns()).name;
  return {.sql = cat({insert_values(random, 10), " ON CONFLICT (id) DO UPDATE SET ", column,
                      " = excluded.", column, ", hits = item.hits + 1",
                      random.word({"", " WHERE item.flag"}), " RETURNING id, hits, xmax = 0"}),
          .may_fail = true};
}

Statement insert_series(Random& random) {
  const int first = random.between(0, kMaxId - 150);
  return {cat({"INSERT INTO TWIN.item (id, grp, label, amount, score, flag, body) ",
               "SELECT n, n % 11, 'a' || n % 40, n % 50, n % 9, n % 2 = 0, repeat('s', n % 200) ",
               "FROM generate_series(", first, ", ", first + random.between(0, 150),
               ") n WHERE NOT EXISTS (SELECT FROM TWIN.item WHERE id = n)"})};
}

Statement update_plain(Random& random) {
  return {
      cat({"UPDATE TWIN.item SET hits = hits + 1, ", assignment(plain_columns(), random), " WHERE ",
           random.percent(50) ? one_row(random) : id_range(random, 6), returning(random)})};
}

Statement update_indexed(Random& random) {
  return {cat({"UPDATE TWIN.item SET ", assignment(indexed_columns(), random), " WHERE ",
               some_rows(random), returning(random)})};
}

Statement update_many(Random& random) {
  return {cat({"UPDATE TWIN.item SET ",
               random.word({"hits = hits + 1", "note = left(note || 'x', 60)", "grp = 9 - grp",
                            "label = label"}),
               " WHERE ", random_condition(random)})};
}

// Each of these mappings is its own inverse, so a collision does not depend on which row is first.
Statement update_unique(Random& random) {
  return {.sql = cat({"UPDATE TWIN.item SET ",
                      random.percent(60) ? cat({"id = ", kMaxId, " - id"}) : "code = -code",
                      " WHERE ", id_range(random, 3), returning(random)}),
          .may_fail = true};
}

// More versions of one row than there are version tags.
Statement update_repeatedly(Random& random) {
  return {cat({"DO $$ BEGIN FOR n IN 1..", random.between(128, 300),
               " LOOP UPDATE TWIN.item SET hits = hits + 1",
               random.word({"", ", note = repeat('r', n % 60)"}), " WHERE ", one_row(random),
               "; END LOOP; END $$"})};
}

// The value may be a pointer into heap's TOAST table. The heap twin changes last, so both twins
// read the same value.
Statement copy_longest_body(Random& random) {
  return {cat({"UPDATE TWIN.item SET body = (SELECT body FROM ", kHeapSchema, ".item WHERE ",
               id_range(random, 50), " ORDER BY octet_length(body) DESC NULLS LAST, id LIMIT 1)",
               " WHERE ", one_row(random)})};
}

Statement update_added_column(Random& random) {
  return {.sql = cat({"UPDATE TWIN.item SET added_", random.between(0, 2), " = ",
                      random.word({"NULL", "'7'", "'123456'"}), " WHERE ", some_rows(random)}),
          .may_fail = true};
}

// Fails at some row, after it has changed others.
Statement break_constraint(Random& random) {
  return {.sql = cat({"UPDATE TWIN.item SET note = 'lost', hits = CASE WHEN id % 7 = 0 THEN ",
                      random.word({"NULL", "-1"}), " ELSE hits + 1 END WHERE ", some_rows(random)}),
          .may_fail = true};
}

Statement delete_rows(Random& random) {
  return {cat({"DELETE FROM TWIN.item WHERE ",
               random.percent(4) ? id_range(random, 400) : some_rows(random), returning(random)})};
}

Statement lock_rows(Random& random) {
  return {cat({"SELECT id, hits FROM TWIN.item WHERE ", id_range(random, 200), " FOR ",
               random.word({"UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"})})};
}

Statement insert_parts(Random& random) {
  return {cat({"INSERT INTO TWIN.part SELECT (id * 3 + ", random.between(0, kMaxPartId), ") % ",
               kMaxPartId, ", id, hits, label FROM TWIN.item WHERE ", id_range(random, 80),
               " ON CONFLICT (id) DO UPDATE SET qty = part.qty + 1"})};
}

Statement copy_parts(Random& random) {
  std::string input;
  for (int rows = random.between(1, 30); rows > 0; --rows) {
    input += cat({random.between(kMaxPartId, 10 * kMaxPartId), "\t",
                  random.percent(8) ? random_id(random) : "\\N", "\t", rows, "\t",
                  std::string(random.between(0, 200), 'c'), "\n"});
  }
  return {.sql = "COPY TWIN.part FROM STDIN", .may_fail = true, .input = input};
}

Statement repoint_parts(Random& random) {
  return {.sql = cat({"UPDATE TWIN.part SET item_id = ", random_id(random), " WHERE ",
                      id_range(random, 20)}),
          .may_fail = true};
}

Statement delete_parts(Random& random) {
  return {cat({"DELETE FROM TWIN.part WHERE item_id ",
               random.percent(30) ? "IS NULL" : cat({"= ", random_id(random)}),
               " RETURNING id, qty, memo"})};
}

Statement truncate_tables(Random& random) {
  return {random.word({"TRUNCATE TWIN.item CASCADE", "TRUNCATE TWIN.part"})};
}

Statement reindex(Random& random) {
  return {random.word(
      {"REINDEX TABLE TWIN.item", "REINDEX TABLE TWIN.part", "REINDEX INDEX TWIN.item_pkey"})};
}

// It fails once the dropped columns have used up the limit.
Statement add_column(Random& random) {
  return {.sql = cat({"ALTER TABLE TWIN.item ADD COLUMN IF NOT EXISTS added_", random.between(0, 2),
                      random.word({" int DEFAULT 42", " bigint", " text DEFAULT 'added later'",
                                   " numeric DEFAULT 1.5"})}),
          .may_fail = true};
}

Statement drop_column(Random& random) {
  return {cat({"ALTER TABLE TWIN.item DROP COLUMN IF EXISTS added_", random.between(0, 2)})};
}

}  // namespace

Statement random_change(Random& random) {
  constexpr auto kChoices = std::to_array<Choice>({
      {6, insert_rows},
      {12, insert_or_skip},
      {8, upsert},
      {4, insert_series},
      {14, update_plain},
      {12, update_indexed},
      {2, update_many},
      {6, update_unique},
      {2, update_repeatedly},
      {2, copy_longest_body},
      {2, update_added_column},
      {3, break_constraint},
      {8, delete_rows},
      {5, lock_rows},
      {5, insert_parts},
      {3, copy_parts},
      {3, repoint_parts},
      {2, delete_parts},
  });
  return random.weighted(kChoices).make(random);
}

Statement random_exclusive_command(Random& random) {
  constexpr auto kChoices = std::to_array<Choice>(
      {{2, truncate_tables}, {3, reindex}, {4, add_column}, {1, drop_column}});
  return random.weighted(kChoices).make(random);
}

}  // namespace mmrel::twin
