#include "concurrent/parallel.h"

#include <chrono>

#include "client/text.h"
#include "comparison.h"
#include "concurrent/client.h"

namespace mmrel::twin::concurrent {
namespace {

using client::cat;

constexpr int kClients = 4;
constexpr int kCommitsPerStep = 10;

}  // namespace

Parallel::Parallel(const std::string& conninfo, uint64_t seed, Trail& trail)
    : random_(seed), trail_(trail), connection_(conninfo), checker_("checker", conninfo, trail) {
  // In a deadlock, a client is the likelier victim.
  connection_.run("SET deadlock_timeout = '100ms'; SET statement_timeout = '60s'");
  for (int number = 1; number <= kClients; ++number) {
    clients_.push_back(std::async(std::launch::async, &Parallel::run_client, this, conninfo,
                                  seed * kClients + number));
  }
}

void Parallel::step() {
  await_commits(kCommitsPerStep);
  if (random_.percent(60)) {
    run_ddl(kMmrelTwin.own(random_change_of_indexes()));
    return;
  }
  const std::string sql = random_change_of_both();
  run_ddl(cat({"BEGIN; ", kMmrelTwin.own(sql), "; ", kHeapTwin.own(sql), "; ",
               random_.percent(75) ? "COMMIT" : "ROLLBACK"}));
}

std::string Parallel::finish() {
  stopping_ = true;
  for (std::future<void>& client : clients_) client.get();
  const size_t rows = checker_.compare_all();
  checker_.verify();
  return cat({rows, " rows after ", commits_.load(), " commits and ", commands_, " commands"});
}

void Parallel::run_client(const std::string& conninfo, uint64_t seed) {
  Client client(conninfo, seed);
  try {
    while (!stopping_) {
      if (client.run_transaction()) ++commits_;
    }
  } catch (const client::ConnectionLost&) {
    throw;
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(cat({client.trail().text(), error.what()}));
  }
}

void Parallel::await_commits(int count) {
  using namespace std::chrono_literals;
  const int64_t target = commits_ + count;
  const auto deadline = std::chrono::steady_clock::now() + 90s;
  while (commits_ < target) {
    for (std::future<void>& client : clients_) {
      if (client.wait_for(1ms) == std::future_status::ready) client.get();
    }
    if (std::chrono::steady_clock::now() > deadline) throw std::runtime_error("nothing commits");
  }
}

// What clients can notice has to happen to both twins at once.
std::string Parallel::random_change_of_both() {
  // A rewrite hides the rows from older snapshots.
  const std::string rewrite = cat({"ALTER TABLE TWIN.item ALTER hits TYPE ",
                                   random_.word({"int", "bigint"}), " USING hits + 1"});
  const std::string column = cat({"extra", random_.between(1, 3)});
  switch (random_.between(0, 11)) {
    case 0:
    case 1:
      return cat({rewrite});
    case 2:
    case 3:
      return cat({"ALTER TABLE TWIN.item SET ACCESS METHOD heap; ", rewrite,
                  "; ALTER TABLE TWIN.item SET ACCESS METHOD OWN_METHOD"});
    case 4:
      return random_.word(
          {"TRUNCATE TWIN.part", "TRUNCATE TWIN.part", "TRUNCATE TWIN.item CASCADE"});
    case 5:
      return cat({"ALTER TABLE TWIN.part SET ", random_.word({"LOGGED", "UNLOGGED"})});
    case 6:
    case 7:
      return cat({"ALTER TABLE TWIN.item DROP IF EXISTS ", column});
    default:
      return cat({"ALTER TABLE TWIN.item ADD IF NOT EXISTS ", column,
                  random_.word({" int", " int DEFAULT 5", " text DEFAULT 'added later'"})});
  }
}

// No client should notice these, so the mmrel twin alone gets them.
std::string Parallel::random_change_of_indexes() {
  const char* concurrently = random_.word({"", "CONCURRENTLY ", "CONCURRENTLY "});
  const std::string name = cat({"spare", random_.between(1, 3)});
  switch (random_.between(0, 10)) {
    case 0:
    case 1:
    case 2:
      return cat({"CREATE INDEX ", concurrently, "IF NOT EXISTS ", name, " ON TWIN.item USING ",
                  random_.word({"btree (code DESC, hits)", "btree (id) WHERE hits % 2 = 0",
                                "hash (id)", "hash (note)", "gin (tags)", "gist (span)",
                                "spgist (span)", "brin (id, grp)"})});
    case 3:
    case 4:
      return cat({"DROP INDEX ", concurrently, "IF EXISTS TWIN.", name});
    case 5:
    case 6:
      return cat({"REINDEX INDEX ", concurrently, "TWIN.item_",
                  random_.word({"pkey", "code_key", "grp", "hash", "tags", "span"})});
    case 7:
      return random_.percent(60)
                 ? cat({"REINDEX TABLE ", concurrently, "TWIN.booking"})
                 : random_.word({"VACUUM TWIN.booking", "VACUUM FULL TWIN.booking"});
    default:
      return random_.word({"VACUUM TWIN.item, TWIN.part", "VACUUM (FREEZE, ANALYZE) TWIN.item",
                           "VACUUM FULL TWIN.item", "CLUSTER TWIN.item USING item_grp",
                           "SELECT mmrel.verify('TWIN.item')",
                           "SELECT mmrel.checkpoint('TWIN.item')",
                           "SELECT mmrel.unload('TWIN.item')", "SELECT mmrel.unload('TWIN.part')"});
  }
}

void Parallel::run_ddl(const std::string& sql) {
  trail_.note("ddl", sql);
  const client::Result result = connection_.attempt(sql);
  if (!result.failed()) {
    ++commands_;
    return;
  }
  // A deadlock, or dropped columns have used up the limit.
  if (result.sqlstate() != "40P01" && result.sqlstate() != "54011") {
    throw std::runtime_error(outcome(result));
  }
  if (sql.starts_with("BEGIN")) connection_.run("ROLLBACK");
}

}  // namespace mmrel::twin::concurrent
