#include "soak/workload.h"

#include <climits>

#include "client/text.h"
#include "soak/changes.h"
#include "soak/tables.h"

namespace mmrel::twin {
namespace {

using client::cat;

void pause(Random& random, int longest) {
  std::this_thread::sleep_for(std::chrono::milliseconds(random.between(0, longest)));
}

void end_in_two_phases(Client& connection, Random& random, Promises& promises, int64_t serial) {
  prepare(connection, promises, serial);
  pause(random, 40);
  const bool commit = random.percent(70);
  promises.record(serial, Fate::kInDoubt);
  connection.run(cat({commit ? "COMMIT" : "ROLLBACK", " PREPARED '", serial, "'"}));
  promises.record(serial, commit ? Fate::kCommitted : Fate::kUncommitted);
}

void write(Client& connection, Random& random, Promises& promises, int writer) {
  const int64_t serial = begin_with_receipt(connection, random, promises);
  for (int left = random.between(0, 4); left > 0; left--) {
    const bool nested = random.percent(25);
    if (nested) connection.run("SAVEPOINT s");
    change_rows(connection, random, writer, Subtransactions::kMany);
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
  connection.run(
      random.word({"SELECT mmrel.checkpoint('soak_mmrel.item')",
                   "SELECT mmrel.checkpoint('soak_mmrel.receipt')", "VACUUM soak_mmrel.item",
                   "VACUUM (FREEZE) soak_mmrel.receipt", "VACUUM soak_heap.item, soak_heap.receipt",
                   "CHECKPOINT", "SELECT FROM soak_mmrel.item LIMIT 2000"}));
}

void release_locks(Client& connection) {
  try {
    connection.run("ROLLBACK");
  } catch (const client::ConnectionLost&) {
    return;
  }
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
        release_locks(own);
        while (!stop.stop_requested()) std::this_thread::sleep_for(std::chrono::milliseconds(10));
      });
}

}  // namespace mmrel::twin
