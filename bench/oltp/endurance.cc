// A queue and a hot counter over thirteen minutes: ten undisturbed, two with an old snapshot held
// open, and one after it. All four tables are worked at once, so they share the processors.

#include <array>
#include <atomic>
#include <future>
#include <memory>
#include <optional>
#include <thread>

#include "client/text.h"
#include "dataset.h"
#include "pgbench_driver.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

constexpr int kBacklog = 1000;
constexpr int kSnapshotOpens = 10;
constexpr int kSnapshotCloses = 12;
constexpr int kMinutes = 13;

struct ReportedMinute {
  int number;
  const char* name;
};

constexpr auto kReportedMinutes = std::to_array<ReportedMinute>({
    {1, "first minute"},
    {kSnapshotOpens, "tenth minute"},
    {kSnapshotCloses, "old snapshot's second minute"},
    {kMinutes, "minute after it"},
});

struct Chore {
  const char* table;
  const char* script;
};

constexpr Chore kQueue{"job_queue",
                       "INSERT INTO job_queue (payload) VALUES (repeat('x', 100));\n"
                       "DELETE FROM job_queue WHERE id ="
                       " (SELECT id FROM job_queue ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED);"};
constexpr Chore kCounter{"hit_counter", "UPDATE hit_counter SET hits = hits + 1 WHERE id = 1"};

// One side's clients on one table.
struct Lane {
  Chore chore;
  Side client;
  std::future<PgbenchRun> running{};
  PgbenchRun run{};
  // At the end of each minute, and at the start.
  std::vector<std::string> sizes{};
};

struct Endurance {
  Figures queue;
  Figures counter;
};

double epoch_seconds() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

std::string table_size(Side& side, const std::string& table) {
  const auto bytes = [&](const std::string& sql) { return format(side.number(sql), Unit::kBytes); };
  if (side.method() == "heap") return bytes(cat({"SELECT pg_total_relation_size('", table, "')"}));
  const std::string row = cat({" FROM mmrel.tables WHERE table_name = '", table, "'::regclass"});
  return cat({bytes("SELECT total_bytes" + row), " in memory, ", bytes("SELECT file_bytes" + row),
              " of file"});
}

// Vacuums heap's tables twelve times a minute, as a well-tuned autovacuum would.
class HeapVacuum {
 public:
  HeapVacuum(const Contest& contest, double minute)
      : done_(std::async(std::launch::async, [this, &contest, minute] {
          Side side(contest.options(), "heap");
          while (!stopping_) {
            std::this_thread::sleep_for(std::chrono::duration<double>(minute / 12));
            side.run("VACUUM (INDEX_CLEANUP on) job_queue, hit_counter");
          }
        })) {}
  HeapVacuum(const HeapVacuum&) = delete;
  HeapVacuum& operator=(const HeapVacuum&) = delete;
  ~HeapVacuum() { stopping_ = true; }

  void stop() {
    stopping_ = true;
    done_.get();
  }

 private:
  std::atomic<bool> stopping_ = false;
  std::future<void> done_;
};

// Keeps the time, notes the sizes and holds the snapshot, which must see the same rows at its end.
// Returns when each minute ended, after when the first began.
std::vector<double> watch_lanes(Contest& contest, std::vector<Lane>& lanes, double minute) {
  client::Connection reader(contest.options().conninfo);
  const auto read_all = [&] {
    std::string rows;
    for (const Lane& lane : lanes) {
      rows += reader
                  .run(cat({"SELECT count(*), sum(hashtext(t::text)) FROM bench_",
                            lane.client.method(), ".", lane.chore.table, " t"}))
                  .text() +
              "\n";
    }
    return rows;
  };
  std::string seen;
  std::vector<double> ends;
  const Stopwatch watch;
  for (int number = 0; number <= kMinutes; ++number) {
    std::this_thread::sleep_for(std::chrono::duration<double>(number * minute - watch.seconds()));
    ends.push_back(epoch_seconds());
    for (Lane& lane : lanes) {
      // Before the last minute, clients end only by an error, which get() throws.
      if (number < kMinutes &&
          lane.running.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
        lane.running.get();
        throw std::runtime_error("the clients ended before the minutes were counted");
      }
      Side& side = lane.client.method() == "heap" ? contest.heap() : contest.mmrel();
      lane.sizes.push_back(table_size(side, lane.chore.table));
    }
    if (number == kSnapshotOpens) {
      reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
      seen = read_all();
    } else if (number == kSnapshotCloses) {
      if (read_all() != seen) throw std::runtime_error("the old snapshot's rows have changed");
      reader.run("COMMIT");
    }
  }
  return ends;
}

void check_lane(Lane& lane) {
  const bool queue = lane.chore.table == std::string(kQueue.table);
  const int64_t done = std::ssize(lane.run.transactions);
  const std::string expected = queue ? cat({kBacklog, "|", kBacklog + done}) : cat({"1|", done});
  const std::string found =
      lane.client
          .run(cat({"SELECT count(*), max(", queue ? "id" : "hits", ") FROM ", lane.chore.table}))
          .text();
  if (found != expected) {
    throw std::runtime_error(cat({lane.client.method(), "'s ", lane.chore.table, " has ", found,
                                  " as its count and maximum, not ", expected}));
  }
}

// The line has the tenth minute's seconds per transaction.
Figures report_lanes(const Lane& heap, const Lane& mmrel, const std::vector<double>& ends) {
  Figures figures{};
  for (const auto& [number, name] : kReportedMinutes) {
    figures.note += cat({name, "\n"});
    for (const Lane* lane : {&heap, &mmrel}) {
      std::vector<float> latencies;
      for (const LoggedTransaction& logged : lane->run.transactions) {
        if (logged.end > ends[number - 1] && logged.end <= ends[number]) {
          latencies.push_back(logged.seconds);
        }
      }
      const double rate = static_cast<double>(latencies.size()) / (ends[number] - ends[number - 1]);
      figures.note += cat({"  ", lane->client.method(), ": ", format_rate(rate), "; ",
                           describe_latencies(latencies), "; ", lane->sizes[number], "\n"});
      if (number == kSnapshotOpens) {
        (lane == &heap ? figures.costs.heap : figures.costs.mmrel) = 1 / rate;
      }
    }
  }
  return figures;
}

Endurance run_endurance(Contest& contest) {
  contest.run_on_both(
      cat({"CREATE TABLE job_queue (id bigserial PRIMARY KEY, payload text);"
           "INSERT INTO job_queue (payload) SELECT repeat('x', 100)",
           series(kBacklog),
           "; CREATE TABLE hit_counter (id int PRIMARY KEY, hits bigint);"
           "INSERT INTO hit_counter VALUES (1, 0)"}));
  contest.settle({kQueue.table, kCounter.table});
  const int64_t minute = run_length(contest, 60);

  std::vector<Lane> lanes;
  for (const Chore& chore : {kQueue, kCounter}) {
    for (const char* method : {"heap", "mmrel"}) {
      lanes.push_back({chore, Side(contest.options(), method)});
    }
  }
  for (Lane& lane : lanes) {
    // The extra second keeps the clients at work to the end of the last minute.
    const PgbenchJob job{.arguments = cat({"-T ", kMinutes * minute + 1}),
                         .script = lane.chore.script,
                         .settings = kAsynchronous,
                         .clients = 2};
    lane.running = std::async(std::launch::async, [&contest, &lane, job] {
      return run_pgbench(contest, lane.client, job);
    });
  }
  HeapVacuum vacuum(contest, static_cast<double>(minute));
  const std::vector<double> ends = watch_lanes(contest, lanes, static_cast<double>(minute));
  vacuum.stop();
  for (Lane& lane : lanes) {
    lane.run = lane.running.get();
    check_lane(lane);
  }
  contest.run_on_both("DROP TABLE job_queue, hit_counter");
  return {report_lanes(lanes[0], lanes[1], ends), report_lanes(lanes[2], lanes[3], ends)};
}

}  // namespace

std::vector<Workload> endurance_workloads() {
  // The run is long, so its two lines share it.
  const auto of_run = [run =
                           std::make_shared<std::optional<Endurance>>()](Figures Endurance::*line) {
    return [run, line](Contest& contest) {
      if (!*run) *run = run_endurance(contest);
      return (**run).*line;
    };
  };
  return {
      {"endurance-queue", "a queue in its tenth minute, per job", kNoTarget,
       of_run(&Endurance::queue), Runs::kWhenNamed},
      {"endurance-counter", "a hot counter in its tenth minute", kNoTarget,
       of_run(&Endurance::counter), Runs::kWhenNamed},
  };
}

}  // namespace mmrel::bench
