// What the server has told the writers about their transactions, which a crash must not change.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <optional>

#include "random.h"
#include "soak/client.h"

namespace mmrel::twin {

// A transaction is in doubt from the request that may commit it until the answer.
enum class Fate : uint8_t { kUncommitted, kInDoubt, kPrepared, kCommitted };

// A transaction's serial number is in its receipt, and is its name if it is prepared.
class Promises {
 public:
  // Any thread may call these two.
  int64_t begin();
  void record(int64_t serial, Fate fate);

  // Throws if the receipts or the prepared transactions break a promise. Otherwise they settle
  // what was in doubt.
  void check(Client& connection);
  // Commits some prepared transactions and rolls back the others, but for the spared one. False if
  // there was none.
  bool finish_prepared(Client& connection, Random& random, std::optional<int64_t> spared);
  // Deletes old receipts, so that the checks stay short.
  void forget_old(Client& connection);

  int64_t commits() const { return commits_; }

 private:
  std::mutex mutex_;
  std::map<int64_t, Fate> fates_;
  int64_t next_serial_ = 0;
  int64_t commits_ = 0;
};

}  // namespace mmrel::twin
