#include "concurrent/tables.h"

#include "client/text.h"
#include "concurrent/booking.h"

namespace mmrel::twin::concurrent {

using client::cat;

std::string contended_tables() {
  return booking_table() + R"(;
    CREATE TABLE TWIN.item (
      id int PRIMARY KEY, code int UNIQUE, grp int, hits int NOT NULL DEFAULT 0, note text,
      tags int[], span int4range);
    CREATE INDEX item_grp ON TWIN.item (grp);
    CREATE INDEX item_hash ON TWIN.item USING hash (grp);
    CREATE INDEX item_tags ON TWIN.item USING gin (tags);
    CREATE INDEX item_span ON TWIN.item USING gist (span);
    CREATE TABLE TWIN.part (
      id int PRIMARY KEY, qty int NOT NULL DEFAULT 0,
      item_id int UNIQUE REFERENCES TWIN.item ON DELETE CASCADE ON UPDATE CASCADE))";
}

std::string Keys::one_item() {
  return cat({random_.percent(80) ? "id = " : "code = ", any(),
              random_.percent(20) ? " AND hits % 2 = 0" : ""});
}

std::string Keys::some_items() {
  const int key = any();
  switch (random_.between(0, 5)) {
    case 0:
      return cat({"grp = ", key / 4});
    case 1:
      return cat({"tags @> ARRAY[", key / 4, "]"});
    case 2:
      return cat({"span && int4range(", key, ", ", key + 2, ")"});
    case 3:
      return cat({"code BETWEEN ", key, " AND ", key + 4});
    default:
      return cat({"id BETWEEN ", key, " AND ", key + 4});
  }
}

std::string Keys::harmless_assignment() {
  const int key = any();
  switch (random_.between(0, 7)) {
    case 0:
      return cat({"hits = hits + 1, grp = ", key / 4});
    case 1:
      return cat({"tags = ARRAY[", key / 4, ", hits % 3]"});
    case 2:
      return cat({"span = int4range(", key, ", ", key + 3, ")"});
    case 3:
    case 4:
      return cat({"note = repeat(chr(97 + hits::int % 26), ",
                  random_.between(0, random_.percent(10) ? 5000 : 40), ")"});
    default:
      return "hits = hits + 1";
  }
}

std::string Keys::key_assignment() { return cat({random_.word({"id = ", "code = "}), any()}); }

std::string Keys::insert_item() {
  const int key = any();
  return cat({"INSERT INTO TWIN.item (id, code, grp, note, tags, span) VALUES (", any(), ", ",
              random_.percent(50) ? "NULL" : cat({any()}), ", ", key / 4, ", 'new', ARRAY[",
              key / 4, "], int4range(", key, ", ", key + 3, "))"});
}

std::string Keys::insert_part() {
  return cat({"INSERT INTO TWIN.part (id, item_id) VALUES (", any(), ", ", any(), ")"});
}

bool is_dependency_failure(const client::Result& result) {
  return result.sqlstate() == "40001" &&
         result.error().find("read/write dependencies") != std::string::npos;
}

bool is_stale_parent_failure(const client::Result& result) {
  return result.sqlstate() == "40001" &&
         result.error().find("FOR KEY SHARE OF x") != std::string::npos;
}

}  // namespace mmrel::twin::concurrent
