// What became of the transactions that a row names.
//
// Asking the server may wait or fail, so it cannot be done under a latch. Code under a latch asks
// a Fates instead, which answers from what it knows or notes the question. The caller then lets go
// of the latch, calls learn, and starts over.
#pragma once

#include "mmrel/log/restart.h"
#include "mmrel/pg/server.h"
#include "mmrel/storage/history.h"

namespace mmrel {

enum class Fate : uint8_t { kUnknown, kOurs, kRunning, kCommitted, kAborted };

// Asks the server. Never kUnknown.
Fate fate_of(Xid xid);
inline Fate fate_of(const Change& change) {
  return change.certainty == Certainty::kUnknown ? fate_of(change.stamp.xid) : Fate::kCommitted;
}
// Safe under a latch.
inline bool is_ours(const Change& change) {
  return change.certainty == Certainty::kUnknown &&
         TransactionIdIsCurrentTransactionId(change.stamp.xid);
}
// For a transaction that is known to be over.
bool did_commit(Xid xid);
// Fates are remembered for one transaction only, because xids come round again.
void forget_fates();

class Fates {
 public:
  Fate of(Xid xid);
  Fate of(const Change& change) {
    return change.certainty == Certainty::kUnknown ? of(change.stamp.xid) : Fate::kCommitted;
  }

  // Answers the last question that got kUnknown.
  void learn();
  // The same, for a transaction that the restart may prove to be over.
  void learn(const Restart& restart);
  void forget() { count_ = 0; }

 private:
  struct Answer {
    Xid xid;
    Fate fate;
  };

  // Enough for every version of a row, its end and a lock.
  static constexpr size_t kCapacity = kVersionTags + 8;

  Xid question_ = InvalidTransactionId;
  size_t count_ = 0;
  Answer answers_[kCapacity];
};

// Takes back what aborted transactions did to a live row, which may kill it, and notes which have
// committed. False if a fate has to be learnt first.
bool settle(Row& row, Fates& fates);
// The same for whatever is in a slot. Takes the latch, and learns what it needs.
void settle(Partition& partition, SlotId slot);
// The same for all its slots, on a standby that has come to a restart.
void settle(Partition& partition, const Restart& restart);

}  // namespace mmrel
