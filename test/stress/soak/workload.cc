#include "soak/workload.h"

#include <climits>

#include "client/text.h"
#include "soak/tables.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::replace_all;

// Only these places get large values, which bounds the size of the table.
constexpr int kLargePlaces = 120;

// $rows stands for a condition on some of the writer's places, $places for a list of the same
// places, and $n for a number.
struct Change {
  int weight;
  int last_place;
  int longest_range;
  const char* sql;
};

constexpr const char* kUpsert =
    "INSERT INTO @.item SELECT p, p, $n, repeat(md5(p::text), 1 + (p + $n) % 4) FROM $places p "
    "ON CONFLICT (place) DO UPDATE SET n = item.n + 1";
constexpr const char* kDelete = "DELETE FROM @.item WHERE $rows";

constexpr Change kChanges[] = {
    {25, kPlaces, 200, "UPDATE @.item SET n = n + $n WHERE $rows"},
    {15, kPlaces, 200,
     "UPDATE @.item SET note = nullif(repeat(md5(n::text), (place + $n) % 6), '') WHERE $rows"},
    {12, kPlaces, 100, "UPDATE @.item SET id = id + 100000 WHERE $rows"},
    {12, kPlaces, 150, kDelete},
    {20, kPlaces, 200, kUpsert},
    {1, kPlaces, 3000, kDelete},
    {1, kPlaces, 3000, kUpsert},
    {8, kLargePlaces, 8,
     "UPDATE @.item SET note = repeat(md5(n || '$n'), 100 + 2 * $n) WHERE $rows"},
    {3, kLargePlaces, 12, "UPDATE @.item SET n = -n WHERE $rows"},
    {3, kLargePlaces, 12, kDelete},
    {5, kLargePlaces, 40, kUpsert},
    {3, kPlaces, 200, "SELECT sum(n) FROM (SELECT n FROM @.item WHERE $rows FOR UPDATE) locked"},
};

void change_rows(Client& connection, Random& random, int writer) {
  const Change change = random.weighted(kChanges);
  const int first = random.between(0, change.last_place / kWriters) * kWriters + writer;
  const int last = first + random.between(0, change.longest_range);
  std::string sql = replace_all(change.sql, "$n", cat({random.between(1, 1000)}));
  sql = replace_all(
      sql, "$rows",
      cat({"place BETWEEN ", first, " AND ", last, " AND place % ", kWriters, " = ", writer}));
  run_on_twins(connection,
               replace_all(sql, "$places",
                           cat({"generate_series(", first, ", ", last, ", ", kWriters, ")"})));
}

void pause(Random& random, int longest) {
  std::this_thread::sleep_for(std::chrono::milliseconds(random.between(0, longest)));
}

void end_in_two_phases(Client& connection, Random& random, Promises& promises, int64_t serial) {
  promises.record(serial, Fate::kInDoubt);
  connection.run(cat({"PREPARE TRANSACTION '", serial, "'"}));
  promises.record(serial, Fate::kPrepared);
  pause(random, 40);
  const bool commit = random.percent(70);
  promises.record(serial, Fate::kInDoubt);
  connection.run(cat({commit ? "COMMIT" : "ROLLBACK", " PREPARED '", serial, "'"}));
  promises.record(serial, commit ? Fate::kCommitted : Fate::kUncommitted);
}

void write(Client& connection, Random& random, Promises& promises, int writer) {
  const int64_t serial = promises.begin();
  connection.run("BEGIN");
  run_on_twins(connection, cat({"INSERT INTO @.receipt VALUES (", serial, ", repeat('r', ",
                                random.between(0, 400), "))"}));
  for (int left = random.between(0, 4); left > 0; left--) {
    const bool nested = random.percent(25);
    if (nested) connection.run("SAVEPOINT s");
    change_rows(connection, random, writer);
    if (nested) connection.run(random.word({"RELEASE s", "ROLLBACK TO s", "SAVEPOINT t"}));
  }

  if (random.percent(4)) return end_in_two_phases(connection, random, promises, serial);
  // One shared row, taken last, cannot deadlock. The heap twin's lock orders the writers.
  if (random.percent(20)) {
    run_on_twins(connection, cat({"UPDATE @.item SET n = (n * 3 + ", writer, ") % 1000003 ",
                                  "WHERE place = ", -random.between(1, kSharedPlaces)}));
  }
  if (random.percent(15)) {
    connection.run("ROLLBACK");
    return;
  }
  promises.record(serial, Fate::kInDoubt);
  connection.run("COMMIT");
  promises.record(serial, Fate::kCommitted);
}

void keep_house(Client& connection, Random& random) {
  pause(random, 300);
  connection.run(random.word({"SELECT mmrel.checkpoint('soak_mmrel.item')",
                              "SELECT mmrel.checkpoint('soak_mmrel.receipt')",
                              "VACUUM soak_mmrel.item", "VACUUM (FREEZE) soak_mmrel.receipt",
                              "VACUUM (TRUNCATE off) soak_heap.item, soak_heap.receipt",
                              "CHECKPOINT", "SELECT FROM soak_mmrel.item LIMIT 2000"}));
}

}  // namespace

// All connect before any starts, so that a failure to connect leaves no thread behind.
Workload::Workload(Server& server, Promises& promises, Random& random) : server_(server) {
  std::vector<Client> connections;
  for (int client = 0; client <= kWriters; client++) {
    Client& connection = connections.emplace_back(server.connect());
    backends_.push_back(std::stoi(connection.run("SELECT pg_backend_pid()").text()));
  }
  for (int writer = 0; writer < kWriters; writer++) {
    launch(std::move(connections[writer]), random.between(1, INT_MAX),
           [&promises, writer](Client& connection, Random& own) {
             write(connection, own, promises, writer);
           });
  }
  launch(std::move(connections.back()), random.between(1, INT_MAX), keep_house);
}

Workload::~Workload() {
  if (!threads_.empty()) server_.kill_all();
}

void Workload::finish() {
  threads_.clear();
  if (!failure_.empty()) throw std::runtime_error(failure_);
}

// A client that has failed stays connected, since its backend may yet be chosen to be killed.
template <typename Step>
void Workload::launch(Client connection, uint64_t seed, Step step) {
  threads_.emplace_back(
      [this, seed, step, own = std::move(connection)](const std::stop_token& stop) mutable {
        try {
          for (Random random(seed);;) step(own, random);
        } catch (const client::ConnectionLost&) {
          return;
        } catch (const std::exception& error) {
          const std::lock_guard guard(mutex_);
          if (failure_.empty()) failure_ = error.what();
        }
        while (!stop.stop_requested()) std::this_thread::sleep_for(std::chrono::milliseconds(10));
      });
}

}  // namespace mmrel::twin
