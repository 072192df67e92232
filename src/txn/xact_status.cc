#include "mmrel/txn/xact_status.h"

extern "C" {
#include "storage/procarray.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

struct KnownStatus {
  Xid xid;
  XactStatus status;
  uint64_t transaction;
};

constexpr size_t kKnownStatuses = 256;
KnownStatus known_statuses[kKnownStatuses];
uint64_t transaction_number = 1;

XactStatus known_status(Xid xid) {
  const KnownStatus& known = known_statuses[xid % kKnownStatuses];
  return known.xid == xid && known.transaction == transaction_number ? known.status
                                                                     : XactStatus::kUnknown;
}

XactStatus status_without_lookup(Xid xid) {
  const XactStatus status = known_status(xid);
  if (status != XactStatus::kUnknown) return status;
  return TransactionIdIsCurrentTransactionId(xid) ? XactStatus::kOurs : XactStatus::kUnknown;
}

// The older versions have committed too: they were made by the same transaction, or by ones that it
// waited for.
void mark_committed(Row& row) {
  row.header().commit_state = CommitState::kCommitted;
  for (UndoNote* undo = row.newest_undo();
       undo != nullptr && undo->commit_state == CommitState::kUnknown;
       undo = static_cast<UndoNote*>(undo->next)) {
    undo->commit_state = CommitState::kCommitted;
  }
}

}  // namespace

// The commit log is written before a transaction stops running, so it must be read after the list
// of running transactions.
XactStatus status_of(Xid xid) {
  assert(!lock_order::holds_latch());
  const XactStatus status = status_without_lookup(xid);
  if (status != XactStatus::kUnknown) return status;
  if (TransactionIdIsInProgress(xid)) return XactStatus::kRunning;
  return did_commit(xid) ? XactStatus::kCommitted : XactStatus::kAborted;
}

bool did_commit(Xid xid) {
  assert(!lock_order::holds_latch());
  XactStatus status = known_status(xid);
  if (status == XactStatus::kUnknown) {
    status = TransactionIdDidCommit(xid) ? XactStatus::kCommitted : XactStatus::kAborted;
    known_statuses[xid % kKnownStatuses] = {xid, status, transaction_number};
  }
  return status == XactStatus::kCommitted;
}

XactStatus known_outcome(const Change& change) {
  return change.commit_state == CommitState::kUnknown ? known_status(change.stamp.xid)
                                                      : XactStatus::kCommitted;
}

void forget_xact_statuses() { transaction_number++; }

XactStatus XactStatusCache::of(Xid xid) {
  const XactStatus status = status_without_lookup(xid);
  if (status != XactStatus::kUnknown) return status;
  for (const Entry& entry : std::span(entries_, count_)) {
    if (entry.xid == xid) return entry.status;
  }
  pending_xid_ = xid;
  return XactStatus::kUnknown;
}

void XactStatusCache::resolve_pending() {
  if (count_ == kCapacity) clear();
  const XactStatus status = status_of(pending_xid_);
  entries_[count_++] = {pending_xid_, status};
}

void XactStatusCache::resolve_pending(const Restart& restart) {
  if (restart.proves_ended(pending_xid_)) {
    if (count_ == kCapacity) clear();
    entries_[count_++] = {pending_xid_,
                          did_commit(pending_xid_) ? XactStatus::kCommitted : XactStatus::kAborted};
  } else {
    resolve_pending();
  }
}

bool settle(Row& row, XactStatusCache& statuses) {
  if (EndNote* end = row.end(); end != nullptr && !end->committed) {
    const XactStatus status = statuses.of(end->stamp.xid);
    if (status == XactStatus::kUnknown) return false;
    if (status == XactStatus::kCommitted) end->committed = true;
    if (status == XactStatus::kAborted) row.drop_note(*end);
  }
  while (row.header().commit_state == CommitState::kUnknown) {
    const XactStatus status = statuses.of(row.header().stamp.xid);
    if (status == XactStatus::kCommitted) mark_committed(row);
    if (status != XactStatus::kAborted) return status != XactStatus::kUnknown;
    if (row.newest_undo() == nullptr) {
      row.kill();
      break;
    }
    row.revert();
  }
  return true;
}

void settle(Partition& partition, SlotId slot) {
  for (XactStatusCache statuses;; statuses.resolve_pending()) {
    const PartitionGuard guard(partition);
    if (index_of(slot) >= partition.slot_count()) return;
    Row row(guard, slot);
    if (!row.live() || settle(row, statuses)) return;
  }
}

void settle(Partition& partition, const Restart& restart) {
  XactStatusCache statuses;
  for (size_t slot = 0;; statuses.resolve_pending(restart)) {
    const PartitionGuard guard(partition);
    for (; (slot = partition.next_pending(guard, slot)) < kMaxSlots; slot++) {
      if (Row row(guard, static_cast<SlotId>(slot)); !settle(row, statuses)) break;
    }
    if (slot == kMaxSlots) return;
  }
}

}  // namespace mmrel
