#include "soak/cluster.h"

#include <algorithm>
#include <filesystem>
#include <thread>

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;

constexpr int kServers = 3;

// In the file, since pg_rewind starts a server too. A small cache has pages written and read back
// between checkpoints. A commit waits for the standby only where the soak asks for that.
constexpr const char* kServerSettings = R"(
fsync = off
shared_buffers = 4MB
restart_after_crash = on
max_prepared_transactions = 20
max_connections = 20
deadlock_timeout = 100ms
jit = off
log_statement = none
log_replication_commands = off
log_checkpoints = off
lc_messages = C
wal_level = replica
wal_log_hints = on
wal_init_zero = off
wal_recycle = off
wal_keep_size = 256MB
max_wal_size = 1GB
max_wal_senders = 5
wal_retrieve_retry_interval = 20ms
hot_standby = on
max_standby_streaming_delay = 50ms
max_standby_archive_delay = 50ms
synchronous_standby_names = '*'
synchronous_commit = local
)";

constexpr const char* kAlarms[] = {
    "PANIC:", "TRAP:", "WARNING:", "ERROR:", "terminated by signal", "dropping mmrel table"};

constexpr const char* kExcuses[] = {
    "terminated by signal 9:",
    "canceling autovacuum task",
    // A checkpoint that is cut short leaves files of prepared transactions, which recovery warns of
    // and then takes from the WAL.
    "two-phase state",
    // The standbys' readers. A writer that meets one of these fails the round itself.
    "canceling statement due to",
    "deadlock detected",
    // A standby that has just started is behind its own follower.
    "is ahead of the WAL flush position",
    "is not in this server's history",
};

bool is_alarming(const std::string& line) {
  const auto is_in_line = [&](const char* text) { return line.find(text) != std::string::npos; };
  return std::ranges::any_of(kAlarms, is_in_line) && std::ranges::none_of(kExcuses, is_in_line);
}

void append_to_file(const std::string& path, const char* text) {
  if (!(std::ofstream(path, std::ios::app) << text))
    throw std::runtime_error("cannot write " + path);
}

void start_as_standby(Server& server) {
  append_to_file(server.folder() + "/standby.signal", "");
  server.start();
}

void wait_until(Client& connection, const std::string& query) {
  while (connection.run(query).text() != "t")
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
}

void start_as_copy(Server& standby, const Server& original) {
  std::filesystem::remove_all(standby.folder());
  standby.run_tool({"pg_basebackup", "--no-sync", "--no-manifest", "--checkpoint=fast", "--dbname",
                    original.conninfo(), "--pgdata", standby.folder()});
  start_as_standby(standby);
}

// Whether a standby that has lost its primary may have an unfinished record that reaches the end of
// a WAL segment. Its promotion would then crash its own follower, on a server without mmrel too.
bool may_be_torn_at_segment_end(Client& standby) {
  constexpr const char* kEndsInOtherSegment = R"(
      SELECT div(pg_last_wal_receive_lsn() - '0/0', bytes_per_wal_segment)
          IS DISTINCT FROM div(pg_last_wal_replay_lsn() - '0/0', bytes_per_wal_segment)
      FROM pg_control_init())";
  wait_until(standby, "SELECT count(*) = 0 FROM pg_stat_wal_receiver WHERE status = 'streaming'");
  return standby.run(kEndsInOtherSegment).text() == "t";
}

int port_of(const std::string& conninfo, const std::string& folder) {
  Server server(conninfo, folder, {});
  server.start();
  const int port = std::stoi(server.connect().run("SHOW port").text());
  server.shut_down();
  return port;
}

}  // namespace

const char* name_of(Role role) {
  constexpr const char* kNames[] = {"primary", "standby", "cascade"};
  return kNames[static_cast<size_t>(role)];
}

void Cluster::set_up(const std::string& conninfo, const std::string& folder) {
  append_to_file(folder + "/postgresql.conf", kServerSettings);
  const int first_port = port_of(conninfo, folder);
  const auto port = [&](int number) { return first_port - number % kServers; };
  for (int number = 0; number < kServers; number++) {
    servers_.emplace_back(
        cat({conninfo, " port=", port(number)}),
        number == 0 ? folder : cat({folder, "-", number + 1}),
        std::vector{cat({"--port=", port(number)}), cat({"--listen_addresses="}),
                    cat({"--primary_conninfo=", conninfo, " port=", port(number + kServers - 1)})});
  }
  primary().start();
  primary().connect();
  for (const Role role : kStandbyRoles) start_as_copy((*this)[role], primary());
}

// A standby opens only after a list of running transactions that is complete, which it is not while
// one has more than 64 subtransactions. A checkpoint logs the next list.
Client Cluster::connect(Role role) {
  constexpr int kTriesBetweenCheckpoints = 50;
  for (int tries = 1;; tries++) {
    if (std::optional<Client> connection = (*this)[role].try_to_connect()) {
      return std::move(*connection);
    }
    if (tries % kTriesBetweenCheckpoints == 0) primary().connect().run("CHECKPOINT");
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

void Cluster::insist(Role role, const std::function<void(Client&)>& work) {
  while (true) {
    try {
      Client connection = connect(role);
      return work(connection);
    } catch (const Cancelled&) {
      continue;
    } catch (const client::ConnectionLost&) {
      // A conflict may end the session. So does a crash, which must not be tried for ever.
      if (const std::string text = complaints(); !text.empty()) throw std::runtime_error(text);
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(cat({"on the ", name_of(role), ": ", error.what()}));
    }
  }
}

// The message's commit flushes the WAL.
void Cluster::await_replay() {
  const std::string position =
      primary().connect().run("SELECT pg_logical_emit_message(true, 'flush', '')").text();
  for (const Role role : kStandbyRoles) {
    insist(role, [&](Client& connection) {
      wait_until(connection, cat({"SELECT pg_last_wal_replay_lsn() > '", position, "'"}));
    });
  }
}

// pg_rewind goes back to the last common checkpoint, and copies the files of prepared transactions.
// PostgreSQL 18 trips over one whose xid is later than that checkpoint, with heap tables too.
void Cluster::prepare_for_failover() {
  primary().connect().run("CHECKPOINT");
  await_replay();
}

void Cluster::fail_over() {
  primary().kill_all();
  primary_++;
  bool needs_new_standby = false;
  insist(Role::kPrimary,
         [&](Client& connection) { needs_new_standby = may_be_torn_at_segment_end(connection); });
  if (needs_new_standby) (*this)[Role::kStandby].kill_all();
  insist(Role::kPrimary, [](Client& connection) {
    connection.run("SELECT pg_promote(false) WHERE pg_is_in_recovery()");
    wait_until(connection, "SELECT NOT pg_is_in_recovery()");
  });
  if (needs_new_standby) start_as_copy((*this)[Role::kStandby], primary());
}

// Before PostgreSQL 16, pg_rewind learns of the new timeline only after a checkpoint.
void Cluster::rejoin() {
  primary().connect().run("CHECKPOINT");
  Server& old = (*this)[Role::kCascade];
  old.run_tool({"pg_rewind", "--no-sync", "--target-pgdata", old.folder(), "--source-server",
                primary().conninfo()});
  start_as_standby(old);
}

std::string Cluster::complaints() {
  std::string text;
  for (Server& server : servers_) {
    for (const std::string& line : server.read_log()) {
      if (is_alarming(line)) text += cat({server.folder(), ".log: ", line, "\n"});
    }
  }
  return text;
}

}  // namespace mmrel::twin
