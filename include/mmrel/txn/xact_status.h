// The status of the transactions that a row names.
//
// Asking the server may wait or fail, so it cannot be done under a latch. Code under a latch asks
// an XactStatusCache instead, which returns a cached status or notes the missing xid. The caller
// then releases the latch, calls resolve_pending, and starts over.
#pragma once

#include "mmrel/log/restart.h"
#include "mmrel/pg/server.h"
#include "mmrel/storage/history.h"

namespace mmrel {

enum class XactStatus : uint8_t { kUnknown, kOurs, kRunning, kCommitted, kAborted };

// Asks the server. Never kUnknown.
XactStatus status_of(Xid xid);
inline XactStatus status_of(const Change& change) {
  return change.commit_state == CommitState::kUnknown ? status_of(change.stamp.xid)
                                                      : XactStatus::kCommitted;
}
// Safe under a latch.
inline bool is_ours(const Change& change) {
  return change.commit_state == CommitState::kUnknown &&
         TransactionIdIsCurrentTransactionId(change.stamp.xid);
}
// For a transaction that is known to be over.
bool did_commit(Xid xid);
// How the change's transaction has ended, if that is known without asking the server. Otherwise
// kUnknown.
XactStatus known_outcome(const Change& change);
// Clears this backend's statuses of finished transactions. They are kept for one transaction only,
// because xids wrap round.
void forget_xact_statuses();

class XactStatusCache {
 public:
  XactStatus of(Xid xid);
  XactStatus of(const Change& change) {
    return change.commit_state == CommitState::kUnknown ? of(change.stamp.xid)
                                                        : XactStatus::kCommitted;
  }

  // Looks up the last xid for which of() returned kUnknown.
  void resolve_pending();
  // Likewise, but first checks whether the restart record proves that the transaction is over.
  void resolve_pending(const Restart& restart);
  void clear() { count_ = 0; }

 private:
  struct Entry {
    Xid xid;
    XactStatus status;
  };

  // Enough for every version of a row, its end and a lock.
  static constexpr size_t kCapacity = kVersionTags + 8;

  Xid pending_xid_ = InvalidTransactionId;
  size_t count_ = 0;
  Entry entries_[kCapacity];
};

// Settles a live row: undoes what aborted transactions did to it, which may leave it dead, and
// marks the changes that have committed. False if a status has to be looked up first.
bool settle(Row& row, XactStatusCache& statuses);
// Settles the slot's row, if it has a live one. Takes the latch, and looks up the statuses itself.
void settle(Partition& partition, SlotId slot);
// Settles every row of the partition, on a standby that is replaying a restart record.
void settle(Partition& partition, const Restart& restart);

}  // namespace mmrel
