#include "concurrent/turns.h"

#include <array>

#include "client/text.h"
#include "concurrent/tables.h"

namespace mmrel::twin::concurrent {
namespace {

using client::cat;

constexpr int kFewKeys = 12;
constexpr const char* kShowItem = " RETURNING id, code, hits, md5(item::text)";

struct Turn {
  int weight;
  std::string (*make)(Keys&, Random&);
};

std::string read(Keys& keys, Random& random) {
  if (random.percent(20)) {
    return "SELECT i.id, hits, p.* FROM TWIN.item i FULL JOIN TWIN.part p ON p.item_id = i.id";
  }
  return cat({"SELECT id, hits, md5(item::text) FROM TWIN.item WHERE ",
              random.percent(50) ? keys.one_item() : keys.some_items()});
}

std::string lock(Keys& keys, Random& random) {
  return cat({"SELECT id, code, hits FROM TWIN.item WHERE ",
              random.percent(60) ? keys.one_item() : keys.some_items(), " ORDER BY id FOR ",
              random.word({"UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"}),
              random.word({"", "", "", " NOWAIT", " SKIP LOCKED"})});
}

std::string insert(Keys& keys, Random& random) {
  return cat(
      {keys.insert_item(),
       random.word({"", " ON CONFLICT DO NOTHING", " ON CONFLICT DO NOTHING",
                    " ON CONFLICT (id) DO UPDATE SET hits = item.hits + 1",
                    " ON CONFLICT (id) DO UPDATE SET grp = excluded.grp WHERE item.hits > 2"}),
       kShowItem});
}

std::string update(Keys& keys, Random& random) {
  return cat({"UPDATE TWIN.item SET ",
              random.percent(20) ? keys.key_assignment() : keys.harmless_assignment(), " WHERE ",
              keys.one_item(), kShowItem});
}

std::string remove(Keys& keys, Random&) {
  return cat({"DELETE FROM TWIN.item WHERE ", keys.one_item(), kShowItem});
}

std::string merge(Keys& keys, Random&) {
  return cat({"MERGE INTO TWIN.item USING (VALUES (", keys.any(), ")) v (key) ON id = key ",
              "WHEN MATCHED AND hits % 5 = 4 THEN DELETE WHEN MATCHED THEN UPDATE SET ",
              keys.harmless_assignment(), " WHEN NOT MATCHED THEN INSERT (id) VALUES (key)"});
}

std::string change_part(Keys& keys, Random& random) {
  switch (random.between(0, 4)) {
    case 0:
      return cat({"DELETE FROM TWIN.part WHERE id = ", keys.any(), " RETURNING *"});
    case 1:
      return cat({"UPDATE TWIN.part SET item_id = ", keys.any(), " WHERE id = ", keys.any(),
                  " RETURNING *"});
    case 2:
      return cat({"UPDATE TWIN.part p SET qty = qty + hits FROM TWIN.item i ",
                  "WHERE i.id = item_id AND p.id = ", keys.any(), " RETURNING p.*"});
    default:
      return cat({keys.insert_part(), " ON CONFLICT DO NOTHING"});
  }
}

}  // namespace

Statement random_turn(Random& random) {
  constexpr auto kTurns = std::to_array<Turn>({{14, read},
                                               {14, lock},
                                               {18, insert},
                                               {30, update},
                                               {6, remove},
                                               {6, merge},
                                               {12, change_part}});
  Keys keys(random, kFewKeys);
  return {random.weighted(kTurns).make(keys, random)};
}

Statement random_bulk_turn(Random& random) {
  Keys keys(random, kFewKeys);
  return {cat({"UPDATE TWIN.item SET ", keys.harmless_assignment(), " WHERE ", keys.some_items(),
               kShowItem})};
}

std::string random_ordered_scan(Random& random) {
  return cat({"SELECT id, md5(item::text) FROM TWIN.item ORDER BY ",
              random.word({"id", "id DESC", "code, id", "grp, id"})});
}

}  // namespace mmrel::twin::concurrent
