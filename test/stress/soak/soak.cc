#include "soak/soak.h"

#include <unistd.h>

#include <iostream>
#include <thread>

#include "client/text.h"
#include "soak/changes.h"
#include "soak/cluster.h"
#include "soak/crashes.h"
#include "soak/plan.h"
#include "soak/promises.h"
#include "soak/readers.h"
#include "soak/reads.h"
#include "soak/tables.h"
#include "soak/tids.h"
#include "soak/workload.h"

namespace mmrel::twin {
namespace {

using client::cat;

// A round that hangs ends the program, and the servers with it.
constexpr unsigned kSecondsForRound = 120;

constexpr const char* kWritingPoints[] = {
    "page-taken",    "batch-numbered",    "page-appended",      "log-sorted",    "bin-written",
    "image-written", "directory-written", "directory-switched", "order-written", "order-switched"};

constexpr const char* kSaveOrders = "SELECT mmrel.checkpoint('soak_mmrel.item')";

void tell(const std::string& event) { std::cout << " " << event << ";" << std::flush; }

void configure(Client& connection, std::initializer_list<std::string> settings) {
  for (const std::string& setting : settings) connection.run("ALTER SYSTEM SET " + setting);
  connection.run("SELECT pg_reload_conf()");
}

class Soak {
 public:
  explicit Soak(uint64_t seed) : seeds_(seed) {}

  void set_up(const std::string& conninfo, const std::string& folder) {
    cluster_.set_up(conninfo, folder);
    Client connection = primary().connect();
    create_soak_tables(connection);
    check_plans(connection);
    cluster_.await_replay();
    for (const Role role : {Role::kPrimary, Role::kStandby, Role::kCascade}) {
      readers_.start(cluster_[role], seeds_.between(1, INT32_MAX));
    }
  }

  // Each round has a seed of its own, so the timing of one does not change the plan of the next.
  void run_round() {
    random_ = Random(seeds_.between(1, INT32_MAX));
    const Plan::Lasting was_lasting = plan_.lasting;
    plan_ = Plan::draw(random_, plan_);
    choose_settings();
    if (plan_.crash == Plan::Crash::kFailover) cluster_.prepare_for_failover();
    write_until_crash();
    crash_again();
    settle_primary(was_lasting);
    if (plan_.crash == Plan::Crash::kFailover) cluster_.rejoin();
    if (plan_.lasting != was_lasting) begin_lasting(plan_.lasting);
    check_standbys();
    readers_.check();
    if (const std::string text = complaints(); !text.empty()) throw std::runtime_error(text);
  }

  std::string complaints() { return cluster_.complaints(); }

  std::string summary() const {
    return cat({promises_.commits(), " commits were acknowledged\n", readers_.comparisons(),
                " reads on standbys were compared amid the work\n"});
  }

 private:
  Server& primary() { return cluster_.primary(); }

  void sleep_up_to(int milliseconds) {
    std::this_thread::sleep_for(std::chrono::milliseconds(random_.between(0, milliseconds)));
  }

  // A failover keeps its promises only if commits wait for the standby.
  void choose_settings() {
    const bool has_worker = random_.percent(75);
    if (!has_worker) tell("processor off");
    Client connection = primary().connect();
    configure(connection,
              {cat({"mmrel.recovery_processor = ", has_worker ? "on" : "off"}),
               cat({"mmrel.checkpoint_updates = ", random_.word({"1", "20", "200", "100000"})}),
               cat({"mmrel.checkpoint_age = ", random_.word({"1", "3600"})}),
               cat({"synchronous_commit = ",
                    plan_.crash == Plan::Crash::kFailover ? "remote_write" : "local"})});
    for (const Role role : kStandbyRoles) {
      cluster_.insist(role, [&](Client& standby) {
        configure(standby, {cat({"hot_standby_feedback = ", random_.word({"on", "off"})}),
                            "synchronous_commit = local"});
      });
    }
  }

  void write_until_crash() {
    Client witness = primary().connect();
    Client connection = primary().connect();
    Workload workload(primary(), promises_, random_);
    sleep_up_to(250);
    if (plan_.reindexes) {
      tell("reindexed");
      redefine_bucket(connection, random_);
    }
    if (plan_.restart_amid_writes) {
      restart(*plan_.restart_amid_writes);
      if (plan_.crash == Plan::Crash::kFailover) cluster_.connect(Role::kStandby);
    }
    if (plan_.large_transaction) begin_large(connection, *plan_.large_transaction);
    sleep_up_to(250);
    crash(plan_.crash, witness, workload);
  }

  void begin_large(Client& connection, Plan::LargeTransaction large) {
    tell(cat({large.subtransactions == Subtransactions::kMany ? "many subtransactions"
                                                              : "large transaction",
              large.is_prepared ? " prepared" : " open"}));
    const int64_t serial = begin_with_receipt(connection, random_, promises_);
    change_many_rows(connection, random_, kLaneOfLargeTransaction, large.subtransactions);
    if (large.is_prepared) prepare(connection, promises_, serial);
  }

  void restart(Plan::Restart how) {
    const bool kills = how.stop == Plan::Stop::kKill;
    tell(cat({name_of(how.role), kills ? " killed" : " restarted"}));
    Server& server = cluster_[how.role];
    if (!kills) server.shut_down();
    kill_and_start(server);
  }

  void crash(Plan::Crash kind, Client& witness, Workload& workload) {
    switch (kind) {
      case Plan::Crash::kBackend:
        tell("backend killed");
        kill_process(primary(), witness, random_.among(workload.backends()));
        break;
      case Plan::Crash::kProcessor:
        tell("processor killed");
        kill_processor(primary(), witness);
        break;
      case Plan::Crash::kServer:
        tell("server killed");
        kill_and_start(primary());
        break;
      case Plan::Crash::kCrashPoint:
        crash_at_point(witness, random_.among(kWritingPoints), "SELECT");
        break;
      case Plan::Crash::kFailover:
        tell("failover");
        cluster_.fail_over();
        break;
    }
    workload.finish();
  }

  void crash_at_point(Client& witness, const char* point, const char* provocation) {
    const bool reached = crash_at(primary(), witness, point, provocation);
    tell(cat({point, reached ? " reached" : " missed, server killed"}));
  }

  void crash_again() {
    if (plan_.second_crash == Plan::SecondCrash::kNone) return;
    if (plan_.second_crash == Plan::SecondCrash::kInRecovery) {
      tell("killed during recovery");
      sleep_up_to(120);
      return kill_and_start(primary());
    }
    Client witness = primary().connect();
    if (plan_.second_crash == Plan::SecondCrash::kInReplay) {
      return crash_at_point(witness, "partition-replayed", "SELECT count(*) FROM soak_mmrel.item");
    }
    // The writers are the first to use the tables, and load them in a race with the processor.
    tell("writes during loading");
    Workload workload(primary(), promises_, random_);
    sleep_up_to(120);
    crash(Plan::draw_crash_in_place(random_), witness, workload);
  }

  void check_commits(Client& connection) {
    compare_soak_tables(connection);
    promises_.check(connection);
  }

  // Checks what has survived, ends the prepared transactions, and leaves the tables at rest.
  void settle_primary(Plan::Lasting was_lasting) {
    Client connection = primary().connect();
    check_commits(connection);
    if (promises_.finish_prepared(connection, random_, lasting_writer_)) {
      tell("prepared transactions finished");
    }
    if (random_.percent(50)) connection.run(kSaveOrders);
    touch_lane(connection, random_, kLaneOfLargeTransaction);
    if (plan_.lasting != was_lasting) end_lasting(connection, was_lasting);
    check_commits(connection);
    compare_through_indexes(connection, random_);
    if (!lasting_writer_) verify_soak_tables(connection);
    promises_.forget_old(connection);

    Tids tids(connection);
    tids.compare_with(tids_);
    tids_ = std::move(tids);
  }

  // With many subtransactions, it would keep a restarted standby from opening.
  void begin_lasting(Plan::Lasting lasting) {
    Client connection = primary().connect();
    if (lasting == Plan::Lasting::kBystander) {
      tell("bystander prepared");
      connection.run("BEGIN; SELECT txid_current(); PREPARE TRANSACTION 'bystander'");
    } else if (lasting == Plan::Lasting::kWriter) {
      tell("lasting writer prepared");
      lasting_writer_ = begin_with_receipt(connection, random_, promises_);
      for (int left = random_.between(1, 8); left > 0; left--) {
        change_rows(connection, random_, kLaneOfLastingTransaction, Subtransactions::kNone);
      }
      prepare(connection, promises_, *lasting_writer_);
    }
  }

  void end_lasting(Client& connection, Plan::Lasting lasting) {
    if (lasting == Plan::Lasting::kNone) return;
    tell("lasting transaction finished");
    if (lasting == Plan::Lasting::kBystander) connection.run("COMMIT PREPARED 'bystander'");
    lasting_writer_.reset();
    promises_.finish_prepared(connection, random_, std::nullopt);
  }

  void check_standbys() {
    cluster_.await_replay();
    for (const Role role : kStandbyRoles) check_standby(role);
    if (!plan_.restart_at_rest) return;
    const Role role = plan_.restart_at_rest->role;
    restart(*plan_.restart_at_rest);
    cluster_.await_replay();
    cluster_.insist(role, [&](Client& standby) { compare_despite_timeouts(standby, random_); });
    check_standby(role);
  }

  // A restartpoint moves the place from which the standby replays after its next start.
  void check_standby(Role role) {
    cluster_.insist(role, [&](Client& standby) {
      compare_through_indexes(standby, random_);
      compare_soak_tables(standby);
      Tids(standby).compare_with(tids_);
      if (random_.percent(60)) standby.run("CHECKPOINT");
    });
  }

  Random seeds_;
  Random random_{0};
  Plan plan_;
  Promises promises_;
  std::optional<int64_t> lasting_writer_;
  // The primary's, when it was last at rest.
  Tids tids_;
  // The servers go first, so that no reader is left waiting for one.
  Readers readers_;
  Cluster cluster_;
};

}  // namespace

bool soak(const std::string& conninfo, const std::string& folder, uint64_t seed, int64_t rounds) {
  Soak test(seed);
  int64_t passed = 0;
  try {
    alarm(kSecondsForRound);
    test.set_up(conninfo, folder);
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
  std::cout << test.summary() << passed << " passed, 0 failed\n";
  return true;
}

}  // namespace mmrel::twin
