#include "soak/promises.h"

#include <set>

#include "client/text.h"
#include "soak/tables.h"

namespace mmrel::twin {
namespace {

using client::cat;

constexpr int64_t kReceiptsKept = 2000;

std::set<int64_t> numbers(Client& connection, const char* query) {
  std::set<int64_t> found;
  for (const std::string& row : connection.run(query).rows()) found.insert(std::stoll(row));
  return found;
}

const char* name_of(Fate fate) {
  constexpr const char* kNames[] = {"uncommitted", "in doubt", "prepared", "committed"};
  return kNames[static_cast<size_t>(fate)];
}

}  // namespace

int64_t Promises::begin() {
  const std::lock_guard guard(mutex_);
  fates_[next_serial_] = Fate::kUncommitted;
  return next_serial_++;
}

void Promises::record(int64_t serial, Fate fate) {
  const std::lock_guard guard(mutex_);
  fates_[serial] = fate;
  if (fate == Fate::kCommitted) commits_++;
}

void Promises::check(Client& connection) {
  std::set<int64_t> receipts = numbers(connection, "SELECT serial FROM soak_mmrel.receipt");
  const std::set<int64_t> prepared =
      numbers(connection, "SELECT gid FROM pg_prepared_xacts WHERE gid ~ '^[0-9]'");
  for (auto& [serial, fate] : fates_) {
    Fate found = prepared.contains(serial) ? Fate::kPrepared : Fate::kUncommitted;
    if (receipts.erase(serial) > 0) found = Fate::kCommitted;
    if (fate != found && fate != Fate::kInDoubt) {
      throw std::runtime_error(
          cat({"transaction ", serial, " was ", name_of(fate), ", and is now ", name_of(found)}));
    }
    fate = found;
  }
  if (!receipts.empty()) {
    throw std::runtime_error(cat({"the deleted receipt ", *receipts.begin(), " is back"}));
  }
}

bool Promises::finish_prepared(Client& connection, Random& random, std::optional<int64_t> spared) {
  bool any = false;
  for (auto& [serial, fate] : fates_) {
    if (fate != Fate::kPrepared || serial == spared) continue;
    const bool commit = random.percent(60);
    connection.run(cat({commit ? "COMMIT" : "ROLLBACK", " PREPARED '", serial, "'"}));
    fate = commit ? Fate::kCommitted : Fate::kUncommitted;
    any = true;
  }
  return any;
}

void Promises::forget_old(Client& connection) {
  int64_t oldest = next_serial_ - kReceiptsKept;
  for (const auto& [serial, fate] : fates_) {
    if (fate == Fate::kPrepared) oldest = std::min(oldest, serial);
  }
  connection.run("BEGIN");
  run_on_twins(connection, cat({"DELETE FROM @.receipt WHERE serial < ", oldest}));
  connection.run("COMMIT");
  fates_.erase(fates_.begin(), fates_.lower_bound(oldest));
}

}  // namespace mmrel::twin
