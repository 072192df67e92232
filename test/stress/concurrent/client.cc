#include "concurrent/client.h"

#include <vector>

#include "client/text.h"
#include "comparison.h"
#include "concurrent/booking.h"
#include "queries.h"

namespace mmrel::twin::concurrent {
namespace {

using client::cat;
using client::Result;

constexpr int kManyKeys = 200;
constexpr const char* kShowRow = " RETURNING id, md5(t::text)";

// These can end any statement, even a read.
bool is_victim(const Result& result) {
  return result.sqlstate() == "40P01" || is_dependency_failure(result);
}

bool has_lost_conflict(const Result& result) {
  const std::string sqlstate = result.sqlstate();
  return is_victim(result) || sqlstate == "40001" || sqlstate == "23503" || sqlstate == "23505";
}

// Throws unless the failure is excused.
bool succeeded(const Result& result, bool (*is_excused)(const Result&)) {
  if (result.failed() && !is_excused(result)) throw std::runtime_error(outcome(result));
  return !result.failed();
}

}  // namespace

Client::Client(const std::string& conninfo, uint64_t seed)
    : random_(seed), keys_(random_, kManyKeys), connection_(conninfo) {
  connection_.run(
      "SET deadlock_timeout = '20ms'; SET statement_timeout = '60s'; SET jit = off; "
      "SET lc_messages = 'C'");
}

bool Client::run_transaction() {
  if (random_.percent(10)) control(random_planner_settings(random_));
  const std::string isolation = random_.among(kIsolationLevels);
  one_snapshot_ = isolation != "READ COMMITTED";
  bool alive = control(cat({"BEGIN ISOLATION LEVEL ", isolation}));
  if (isolation == "SERIALIZABLE" && random_.percent(70)) alive = book();
  for (int left = random_.between(1, 5); alive && left > 0; --left) {
    if (random_.percent(20)) {
      control("SAVEPOINT s");
      control(run_statement() && random_.percent(50) ? "RELEASE s" : "ROLLBACK TO s");
    } else {
      alive = run_statement();
    }
  }
  if (alive && random_.percent(90)) return control("COMMIT");
  control("ROLLBACK");
  return false;
}

bool Client::book() {
  const Result found = send(kMmrelTwin.own(random_booking(random_)));
  if (!succeeded(found, has_lost_conflict)) return false;
  if (std::stoi(found.text()) > 1) throw std::runtime_error("a slot is booked twice");
  return true;
}

bool Client::run_statement() {
  const int choice = random_.between(1, 100);
  if (choice <= 4) {
    return read(cat({"SELECT id, md5(t::text) FROM TWIN.", random_.word({"item", "part"}), " t"}));
  }
  if (choice <= 24) {
    return read(cat({"SELECT id, md5(t::text) FROM TWIN.item t WHERE ", keys_.some_items()}));
  }
  if (choice <= 44) {
    return insert(cat({keys_.insert_item(), " ON CONFLICT (id) DO UPDATE SET hits = item.hits + 1",
                       " RETURNING id, md5(item::text)"}));
  }
  if (choice <= 52) return insert(keys_.insert_part());
  if (choice <= 56) return change("DELETE FROM TWIN.part t", cat({"id = ", keys_.any()}));
  if (choice <= 62) return change("DELETE FROM TWIN.item t", keys_.one_item());
  if (choice <= 68) {
    return change(cat({"UPDATE TWIN.item t SET code = ", keys_.any()}), keys_.one_item());
  }
  const std::string start = cat({"UPDATE TWIN.item t SET ", keys_.harmless_assignment()});
  if (choice <= 80) return change(start, cat({"id = ", random_.between(1, 3)}));
  return change(start, random_.percent(50) ? keys_.one_item() : keys_.some_items());
}

// One statement reads both twins, so they have one snapshot at any isolation level.
bool Client::read(const std::string& query) {
  const Result result =
      send(cat({"WITH m AS (", kMmrelTwin.own(query), "), h AS (", kHeapTwin.own(query), ") ",
                "SELECT 'only mmrel has', * FROM (TABLE m EXCEPT ALL TABLE h) d UNION ALL ",
                "SELECT 'only heap has', * FROM (TABLE h EXCEPT ALL TABLE m) d"}));
  if (!result.rows().empty()) throw std::runtime_error("the twins differ:\n" + result.text());
  return succeeded(result, is_victim);
}

bool Client::change(const std::string& start, const std::string& condition) {
  const std::string sql = cat({start, " WHERE ", condition, kShowRow});
  const Result mmrel = send(kMmrelTwin.own(sql));
  if (one_snapshot_) return mirror(mmrel, sql);
  // By now other rows may meet the condition.
  std::vector<std::string> ids = mmrel.rows();
  for (std::string& id : ids) id.erase(id.find('|'));
  return mirror(mmrel, cat({start, " WHERE id = ANY ('{", client::join(ids, ","), "}') AND ",
                            condition, kShowRow}));
}

bool Client::insert(const std::string& sql) { return mirror(send(kMmrelTwin.own(sql)), sql); }

bool Client::mirror(const Result& mmrel, const std::string& sql) {
  if (!succeeded(mmrel, has_lost_conflict)) return false;
  const Result heap = send(kHeapTwin.own(sql));
  if (is_victim(heap) || is_stale_parent_failure(heap)) return false;
  compare({sql}, heap, mmrel);
  return true;
}

Result Client::send(const std::string& sql) {
  trail_.note("client", sql);
  return connection_.attempt(sql);
}

bool Client::control(const std::string& sql) { return succeeded(send(sql), is_victim); }

}  // namespace mmrel::twin::concurrent
