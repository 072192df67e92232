#include "soak/soak.h"

#include <unistd.h>

#include <iostream>
#include <thread>

#include "client/text.h"
#include "soak/promises.h"
#include "soak/server.h"
#include "soak/tables.h"
#include "soak/workload.h"

namespace mmrel::twin {
namespace {

using client::cat;
using std::chrono::milliseconds;

// A round that hangs ends the program, and the server with it.
constexpr unsigned kSecondsForRound = 120;
constexpr milliseconds kPatienceForCrashPoint{1000};
constexpr milliseconds kPollInterval{5};

constexpr const char* kWritingPoints[] = {
    "page-taken",        "page-appended",      "log-sorted",    "bin-written",   "image-written",
    "directory-written", "directory-switched", "order-written", "order-switched"};

// Nothing that the soak does should make the server complain, or die of anything but SIGKILL. But a
// checkpoint that is cut short leaves files of prepared transactions, which recovery warns of and
// then takes from the WAL.
bool is_alarming(const std::string& line) {
  const auto has = [&](const char* text) { return line.find(text) != std::string::npos; };
  return has("PANIC:") || has("TRAP:") || (has("WARNING:") && !has("two-phase state")) ||
         (has("ERROR:") && !has("canceling autovacuum task")) ||
         (has("terminated by signal") && !has("signal 9:"));
}

// The connection must do nothing else, or it could be the first to die, before the postmaster
// knows of the crash.
bool is_lost_within(Client& witness, milliseconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  try {
    while (std::chrono::steady_clock::now() < deadline) {
      witness.run("SELECT");
      std::this_thread::sleep_for(kPollInterval);
    }
    return false;
  } catch (const client::ConnectionLost&) {
    return true;
  }
}

class Soak {
 public:
  Soak(const std::string& conninfo, const std::string& folder, uint64_t seed)
      : server_(conninfo, folder, folder + "/soak.log"), seeds_(seed) {}

  void set_up() {
    server_.start();
    Client connection = server_.connect();
    create_soak_tables(connection);
  }

  // Each round has a seed of its own, so the timing of one does not change the plan of the next.
  void run_round() {
    Random random(seeds_.between(1, INT32_MAX));
    choose_settings(random);
    crash_amid_writes(random, 600);
    if (random.percent(35)) crash_again(random);
    check(random);
  }

  std::string complaints() {
    std::string text;
    for (const std::string& line : server_.read_log()) {
      if (is_alarming(line)) text += line + "\n";
    }
    return text;
  }

  int64_t commits() const { return promises_.commits(); }

 private:
  static void tell(const std::string& event) { std::cout << " " << event << ";" << std::flush; }

  void choose_settings(Random& random) {
    const bool has_worker = random.percent(75);
    if (!has_worker) tell("processor off");
    Client connection = server_.connect();
    for (const std::string& setting :
         {cat({"recovery_processor = ", has_worker ? "on" : "off"}),
          cat({"checkpoint_updates = ", random.word({"1", "20", "200", "100000"})}),
          cat({"checkpoint_age = ", random.word({"1", "3600"})})}) {
      connection.run("ALTER SYSTEM SET mmrel." + setting);
    }
    connection.run("SELECT pg_reload_conf()");
  }

  void crash_amid_writes(Random& random, int longest_milliseconds) {
    Client witness = server_.connect();
    Workload workload(server_, promises_, random);
    std::this_thread::sleep_for(milliseconds(random.between(0, longest_milliseconds)));
    const int choice = random.between(1, 100);
    if (choice <= 20) {
      tell("backend killed");
      kill_child(witness, random.among(workload.backends()));
    } else if (choice <= 35) {
      tell("processor killed");
      kill_child(witness, find_processor(witness));
    } else if (choice <= 60) {
      tell("server killed");
      kill_server();
    } else {
      crash_at(witness, random.among(kWritingPoints), "SELECT");
    }
    workload.finish();
  }

  void crash_again(Random& random) {
    const int choice = random.between(1, 4);
    if (choice == 1) {
      tell("killed during recovery");
      std::this_thread::sleep_for(milliseconds(random.between(0, 120)));
      kill_server();
    } else if (choice == 2) {
      Client witness = server_.connect();
      crash_at(witness, "partition-replayed", "SELECT count(*) FROM soak_mmrel.item");
    } else {
      // The writers are the first to use the tables, and load them in a race with the processor.
      tell("writes during loading");
      crash_amid_writes(random, 120);
    }
  }

  static pid_t find_processor(Client& connection) {
    const char* query =
        "SELECT pid FROM pg_stat_activity WHERE backend_type = 'mmrel recovery processor'";
    for (;; std::this_thread::sleep_for(kPollInterval)) {
      const std::string pid = connection.run(query).text();
      if (!pid.empty()) return std::stoi(pid);
    }
  }

  void kill_child(Client& witness, pid_t pid) {
    server_.kill_child(pid);
    if (!is_lost_within(witness, std::chrono::seconds(kSecondsForRound / 2))) {
      throw std::runtime_error("the server did not restart");
    }
  }

  void kill_server() {
    server_.kill_all();
    server_.start();
  }

  void crash_at(Client& witness, const char* point, const char* provocation) {
    Client connection = server_.connect();
    bool reached = false;
    try {
      connection.run(cat({"SELECT arm_crash_point('", point, "'); ", provocation}));
      reached = is_lost_within(witness, kPatienceForCrashPoint);
    } catch (const client::ConnectionLost&) {
      reached = is_lost_within(witness, kPatienceForCrashPoint);
    }
    tell(cat({point, reached ? " reached" : " missed, server killed"}));
    if (!reached) kill_server();
  }

  void check(Random& random) {
    Client connection = server_.connect();
    compare_soak_tables(connection);
    promises_.check(connection);
    if (promises_.finish_prepared(connection, random)) {
      tell("prepared transactions finished");
      compare_soak_tables(connection);
      promises_.check(connection);
    }
    verify_soak_tables(connection);
    promises_.forget_old(connection);
    if (const std::string text = complaints(); !text.empty()) throw std::runtime_error(text);
  }

  Server server_;
  Random seeds_;
  Promises promises_;
};

}  // namespace

bool soak(const std::string& conninfo, const std::string& folder, uint64_t seed, int64_t rounds) {
  Soak test(conninfo, folder, seed);
  int64_t passed = 0;
  try {
    alarm(kSecondsForRound);
    test.set_up();
    for (; passed < rounds; passed++) {
      alarm(kSecondsForRound);
      std::cout << "round " << passed + 1 << ":" << std::flush;
      test.run_round();
      std::cout << " ok\n";
    }
  } catch (const std::exception& error) {
    std::cout << " FAILED with seed " << seed << "\n" << error.what() << "\n" << test.complaints();
    std::cout << passed << " passed, 1 failed\n";
    return false;
  }
  std::cout << test.commits() << " commits were acknowledged\n" << passed << " passed, 0 failed\n";
  return true;
}

}  // namespace mmrel::twin
