// How fast a hot standby replays changes, and answers queries.

#include <thread>

#include "client/text.h"
#include "dataset.h"
#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

Options on_standby(Options options) {
  options.conninfo = options.standby_conninfo;
  return options;
}

// It has parent and child in memory, with their indexes.
class Standby {
 public:
  explicit Standby(Contest& contest)
      : contest_(with_standby(contest)),
        heap_(on_standby(contest.options()), "heap"),
        mmrel_(on_standby(contest.options()), "mmrel") {
    await("pg_last_wal_replay_lsn");
    mmrel_.run("SELECT mmrel.load('parent'), mmrel.load('child')");
    heap_.run(
        "SELECT pg_prewarm(oid) FROM pg_class WHERE relnamespace = 'bench_heap'::regnamespace");
  }

  Side& twin_of(const Side& side) { return side.method() == "heap" ? heap_ : mmrel_; }

  // From when all the WAL has arrived, until the query has its answer. So the time includes the
  // index entries that mmrel leaves to the next reader.
  Sample replay(Side& side, const std::string& change, const std::string& query) {
    contest_.prepare(side, {"parent", "child"});
    await("pg_last_wal_replay_lsn");
    heap_.run("SELECT pg_wal_replay_pause()");
    side.run(change);
    await("pg_last_wal_receive_lsn");
    const Stopwatch watch;
    heap_.run("SELECT pg_wal_replay_resume()");
    await("pg_last_wal_replay_lsn");
    const std::string answer = twin_of(side).run(query).text();
    return {watch.seconds(), answer};
  }

 private:
  static Contest& with_standby(Contest& contest) {
    load_parent_and_child(contest);
    if (contest.first_use("standby")) run_shell(contest.options().standby_command);
    return contest;
  }

  // Waits until the function has passed all that the primary has written. The commit flushes it.
  void await(const std::string& function) {
    const std::string position =
        contest_.heap().run("SELECT pg_logical_emit_message(true, 'flush', '')").text();
    while (heap_.number(
               cat({"SELECT coalesce(", function, "() > '", position, "', false)::int"})) == 0) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  }

  Contest& contest_;
  Side heap_;
  Side mmrel_;
};

std::function<Figures(Contest&)> read(const std::string& sql) {
  return [sql](Contest& contest) {
    Standby standby(contest);
    return Figures{contest.measure(contest.options().rounds, [&](Side& side) {
      Side& twin = standby.twin_of(side);
      twin.run("SET enable_memoize = off");
      const Stopwatch watch;
      const std::string answer = twin.run(sql).text();
      return Sample{watch.seconds(), answer};
    })};
  };
}

Figures replay_inserts(Contest& contest) {
  Standby standby(contest);
  const int64_t rows = scaled(contest, kParents) / 5;
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    return standby.replay(
        side,
        cat({"INSERT INTO parent SELECT n + (SELECT max(id) FROM parent), n % 50, 'name ' || n",
             series(rows)}),
        "SELECT max(id) FROM parent");
  })};
}

Figures replay_updates(Contest& contest) {
  Standby standby(contest);
  return {contest.measure(contest.options().rounds, [&](Side& side) {
    return standby.replay(
        side,
        cat({"DO 'DECLARE key bigint; BEGIN SET synchronous_commit = off;",
             " FOR key IN SELECT child_id FROM drawn WHERE n <= ", scaled(contest, 100'000),
             " LOOP UPDATE child SET qty = qty + 1 WHERE id = key; COMMIT; END LOOP;",
             " RESET synchronous_commit; END'"}),
        "SELECT qty FROM child WHERE id = (SELECT child_id FROM drawn WHERE n = 1)");
  })};
}

}  // namespace

std::vector<Workload> standby_workloads() {
  return {
      {"standby-probes", "key probes on a standby", kNoTarget,
       read("SELECT sum(grp) FROM drawn, LATERAL (SELECT grp FROM parent WHERE id = parent_id "
            "OFFSET 0) found"),
       Runs::kWhenNamed},
      {"standby-scan", "filter and aggregate on a standby", kNoTarget,
       read("SELECT count(*), sum(price) FROM child WHERE qty > 5"), Runs::kWhenNamed},
      {"standby-join", "foreign-key join on a standby", kNoTarget,
       read("SELECT sum(grp), sum(qty) FROM child JOIN parent ON parent.id = parent_id"),
       Runs::kWhenNamed},
      {"standby-inserts", "replay of a bulk insert", kNoTarget, replay_inserts, Runs::kWhenNamed},
      {"standby-updates", "replay of single-row updates", kNoTarget, replay_updates,
       Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
