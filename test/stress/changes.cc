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

using client::Cat;
using client::Join;

struct Choice {
  int weight;
  Statement (*make)(Random&);
};

std::string IdRange(Random& random, int longest) {
  const int first = random.Between(0, kMaxId);
  return Cat({"id BETWEEN ", first, " AND ", first + random.Between(0, longest)});
}

// A few dozen rows at most.
std::string SomeRows(Random& random) {
  if (random.Percent(60)) return IdRange(random, 20);
  return Cat({RandomCondition(random), " AND id % 40 = ", random.Between(0, 39)});
}

std::string OneRow(Random& random) {
  return Cat({"id = (SELECT min(id) FROM TWIN.item WHERE id >= ", RandomId(random), ")"});
}

std::string Assignment(std::span<const Column> columns, Random& random) {
  const Column column = random.Among(columns);
  return Cat({column.name, " = ", ValueOrNull(column, random)});
}

std::string Returning(Random& random) {
  return random.Percent(40) ? " RETURNING id, md5(item::text)" : "";
}

std::string InsertValues(Random& random, int most_rows) {
  std::vector<Column> columns(IndexedColumns().begin(), IndexedColumns().end());
  columns.insert(columns.end(), PlainColumns().begin(), PlainColumns().end());
  std::string names = "id, code";
  for (const Column& column : columns) names += Cat({", ", column.name});

  std::vector<std::string> rows(random.Between(1, most_rows));
  for (std::string& row : rows) {
    row = Cat({RandomId(random), ", ", RandomCodeOrNull(random)});
    for (const Column& column : columns) row += Cat({", ", ValueOrNull(column, random)});
  }
  return Cat({"INSERT INTO TWIN.item (", names, ") VALUES (", Join(rows, "), ("), ")"});
}

Statement Insert(Random& random) {
  return {.sql = Cat({InsertValues(random, 3), Returning(random)}), .may_fail = true};
}

Statement InsertOrSkip(Random& random) {
  return {Cat({InsertValues(random, 20), " ON CONFLICT DO NOTHING", Returning(random)})};
}

Statement Upsert(Random& random) {
  const char* column = random.Among(random.Percent(50) ? IndexedColumns() : PlainColumns()).name;
  return {.sql = Cat({InsertValues(random, 10), " ON CONFLICT (id) DO UPDATE SET ", column,
                      " = excluded.", column, ", hits = item.hits + 1",
                      random.Word({"", " WHERE item.flag"}), " RETURNING id, hits, xmax = 0"}),
          .may_fail = true};
}

Statement InsertSeries(Random& random) {
  const int first = random.Between(0, kMaxId - 150);
  return {Cat({"INSERT INTO TWIN.item (id, grp, label, amount, score, flag, body) ",
               "SELECT n, n % 11, 'a' || n % 40, n % 50, n % 9, n % 2 = 0, repeat('s', n % 200) ",
               "FROM generate_series(", first, ", ", first + random.Between(0, 150),
               ") n WHERE NOT EXISTS (SELECT FROM TWIN.item WHERE id = n)"})};
}

Statement UpdatePlain(Random& random) {
  return {
      Cat({"UPDATE TWIN.item SET hits = hits + 1, ", Assignment(PlainColumns(), random), " WHERE ",
           random.Percent(50) ? OneRow(random) : IdRange(random, 6), Returning(random)})};
}

Statement UpdateIndexed(Random& random) {
  return {Cat({"UPDATE TWIN.item SET ", Assignment(IndexedColumns(), random), " WHERE ",
               SomeRows(random), Returning(random)})};
}

Statement UpdateMany(Random& random) {
  return {Cat({"UPDATE TWIN.item SET ",
               random.Word({"hits = hits + 1", "note = left(note || 'x', 60)", "grp = 9 - grp",
                            "label = label"}),
               " WHERE ", RandomCondition(random)})};
}

// Each of these mappings is its own inverse, so a collision does not depend on which row is first.
Statement UpdateUnique(Random& random) {
  return {.sql = Cat({"UPDATE TWIN.item SET ",
                      random.Percent(60) ? Cat({"id = ", kMaxId, " - id"}) : "code = -code",
                      " WHERE ", IdRange(random, 3), Returning(random)}),
          .may_fail = true};
}

// More versions of one row than there are version tags.
Statement UpdateRepeatedly(Random& random) {
  return {Cat({"DO $$ BEGIN FOR n IN 1..", random.Between(128, 300),
               " LOOP UPDATE TWIN.item SET hits = hits + 1",
               random.Word({"", ", note = repeat('r', n % 60)"}), " WHERE ", OneRow(random),
               "; END LOOP; END $$"})};
}

// The value may be a pointer into heap's TOAST table. The heap twin changes last, so both twins
// read the same value.
Statement CopyLongestBody(Random& random) {
  return {Cat({"UPDATE TWIN.item SET body = (SELECT body FROM ", kHeapSchema, ".item WHERE ",
               IdRange(random, 50), " ORDER BY octet_length(body) DESC NULLS LAST, id LIMIT 1)",
               " WHERE ", OneRow(random)})};
}

Statement UpdateAddedColumn(Random& random) {
  return {.sql = Cat({"UPDATE TWIN.item SET added_", random.Between(0, 2), " = ",
                      random.Word({"NULL", "'7'", "'123456'"}), " WHERE ", SomeRows(random)}),
          .may_fail = true};
}

// Fails at some row, after it has changed others.
Statement BreakConstraint(Random& random) {
  return {.sql = Cat({"UPDATE TWIN.item SET note = 'lost', hits = CASE WHEN id % 7 = 0 THEN ",
                      random.Word({"NULL", "-1"}), " ELSE hits + 1 END WHERE ", SomeRows(random)}),
          .may_fail = true};
}

Statement Delete(Random& random) {
  return {Cat({"DELETE FROM TWIN.item WHERE ",
               random.Percent(4) ? IdRange(random, 400) : SomeRows(random), Returning(random)})};
}

Statement Lock(Random& random) {
  return {Cat({"SELECT id, hits FROM TWIN.item WHERE ", IdRange(random, 200), " FOR ",
               random.Word({"UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"})})};
}

Statement InsertParts(Random& random) {
  return {Cat({"INSERT INTO TWIN.part SELECT (id * 3 + ", random.Between(0, kMaxPartId), ") % ",
               kMaxPartId, ", id, hits, label FROM TWIN.item WHERE ", IdRange(random, 80),
               " ON CONFLICT (id) DO UPDATE SET qty = part.qty + 1"})};
}

Statement CopyParts(Random& random) {
  std::string input;
  for (int rows = random.Between(1, 30); rows > 0; --rows) {
    input += Cat({random.Between(kMaxPartId, 10 * kMaxPartId), "\t",
                  random.Percent(8) ? RandomId(random) : "\\N", "\t", rows, "\t",
                  std::string(random.Between(0, 200), 'c'), "\n"});
  }
  return {.sql = "COPY TWIN.part FROM STDIN", .may_fail = true, .input = input};
}

Statement RepointParts(Random& random) {
  return {.sql = Cat({"UPDATE TWIN.part SET item_id = ", RandomId(random), " WHERE ",
                      IdRange(random, 20)}),
          .may_fail = true};
}

Statement DeleteParts(Random& random) {
  return {Cat({"DELETE FROM TWIN.part WHERE item_id ",
               random.Percent(30) ? "IS NULL" : Cat({"= ", RandomId(random)}),
               " RETURNING id, qty, memo"})};
}

Statement Truncate(Random& random) {
  return {random.Word({"TRUNCATE TWIN.item CASCADE", "TRUNCATE TWIN.part"})};
}

Statement Reindex(Random& random) {
  return {random.Word(
      {"REINDEX TABLE TWIN.item", "REINDEX TABLE TWIN.part", "REINDEX INDEX TWIN.item_pkey"})};
}

// It fails once the dropped columns have used up the limit.
Statement AddColumn(Random& random) {
  return {.sql = Cat({"ALTER TABLE TWIN.item ADD COLUMN IF NOT EXISTS added_", random.Between(0, 2),
                      random.Word({" int DEFAULT 42", " bigint", " text DEFAULT 'added later'",
                                   " numeric DEFAULT 1.5"})}),
          .may_fail = true};
}

Statement DropColumn(Random& random) {
  return {Cat({"ALTER TABLE TWIN.item DROP COLUMN IF EXISTS added_", random.Between(0, 2)})};
}

}  // namespace

Statement RandomChange(Random& random) {
  constexpr auto kChoices = std::to_array<Choice>({
      {6, Insert},
      {12, InsertOrSkip},
      {8, Upsert},
      {4, InsertSeries},
      {14, UpdatePlain},
      {12, UpdateIndexed},
      {2, UpdateMany},
      {6, UpdateUnique},
      {2, UpdateRepeatedly},
      {2, CopyLongestBody},
      {2, UpdateAddedColumn},
      {3, BreakConstraint},
      {8, Delete},
      {5, Lock},
      {5, InsertParts},
      {3, CopyParts},
      {3, RepointParts},
      {2, DeleteParts},
  });
  return random.Weighted(kChoices).make(random);
}

Statement RandomExclusiveCommand(Random& random) {
  constexpr auto kChoices =
      std::to_array<Choice>({{2, Truncate}, {3, Reindex}, {4, AddColumn}, {1, DropColumn}});
  return random.Weighted(kChoices).make(random);
}

}  // namespace mmrel::twin
