#include "concurrent/booking.h"

#include "client/text.h"

namespace mmrel::twin::concurrent {

using client::cat;

std::string booking_table() {
  return R"(
    CREATE TABLE TWIN.booking (slot int, label text, tags int[], span int4range, held boolean);
    CREATE INDEX booking_slot ON TWIN.booking (slot);
    CREATE INDEX ON TWIN.booking USING hash (label);
    CREATE INDEX ON TWIN.booking USING gin (tags);
    CREATE INDEX ON TWIN.booking USING gist (span))";
}

// A booking is a row that is held. It begins with an insert or an update in place, and ends with
// a delete or an update in place.
std::string random_booking(Random& random) {
  constexpr int kSlots = 3;
  const std::string slot =
      random.word({"slot = #", "slot = #", "slot > # - 1 AND slot < # + 1", "slot IN (#, 99)",
                   "label = '#'", "tags @> ARRAY[#]", "span @> #"});
  const std::string is_free = "NOT EXISTS (TABLE found)";
  std::string change;
  switch (random.between(0, 5)) {
    case 0:
      change = cat({"DELETE FROM TWIN.booking WHERE ", slot});
      break;
    case 1:
      change = cat({"UPDATE TWIN.booking SET held = false WHERE held AND ", slot});
      break;
    case 2:
      change = cat({"UPDATE TWIN.booking SET held = true WHERE ", is_free,
                    " AND ctid = ", "(SELECT ctid FROM TWIN.booking WHERE ", slot, " LIMIT 1)"});
      break;
    default:
      change = cat({"INSERT INTO TWIN.booking SELECT #, '#', ARRAY[#], ",
                    "int4range(#, # + 1), true WHERE ", is_free});
  }
  return client::replace_all(cat({"WITH found AS (SELECT FROM TWIN.booking WHERE held AND ", slot,
                                  "), change AS (", change, ") SELECT count(*) FROM found"}),
                             "#", cat({random.between(1, kSlots)}));
}

}  // namespace mmrel::twin::concurrent
