#include "mmrel/txn/fates.h"

extern "C" {
#include "storage/procarray.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

struct KnownFate {
  Xid xid;
  Fate fate;
  uint64_t transaction;
};

constexpr size_t kKnownFates = 256;
KnownFate known_fates[kKnownFates];
uint64_t transaction_number = 1;

Fate known_fate(Xid xid) {
  const KnownFate& known = known_fates[xid % kKnownFates];
  return known.xid == xid && known.transaction == transaction_number ? known.fate : Fate::kUnknown;
}

Fate fate_without_asking(Xid xid) {
  const Fate fate = known_fate(xid);
  if (fate != Fate::kUnknown) return fate;
  return TransactionIdIsCurrentTransactionId(xid) ? Fate::kOurs : Fate::kUnknown;
}

// Older versions were made by the same transaction, or by ones that it waited for.
void mark_committed(Row& row) {
  row.header().certainty = Certainty::kCommitted;
  for (UndoNote* undo = row.newest_undo();
       undo != nullptr && undo->certainty == Certainty::kUnknown;
       undo = static_cast<UndoNote*>(undo->next)) {
    undo->certainty = Certainty::kCommitted;
  }
}

}  // namespace

// The commit log is written before a transaction stops running, so it is asked second.
Fate fate_of(Xid xid) {
  const Fate fate = fate_without_asking(xid);
  if (fate != Fate::kUnknown) return fate;
  if (TransactionIdIsInProgress(xid)) return Fate::kRunning;
  return did_commit(xid) ? Fate::kCommitted : Fate::kAborted;
}

bool did_commit(Xid xid) {
  Fate fate = known_fate(xid);
  if (fate == Fate::kUnknown) {
    fate = TransactionIdDidCommit(xid) ? Fate::kCommitted : Fate::kAborted;
    known_fates[xid % kKnownFates] = {xid, fate, transaction_number};
  }
  return fate == Fate::kCommitted;
}

void forget_fates() { transaction_number++; }

Fate Fates::of(Xid xid) {
  const Fate fate = fate_without_asking(xid);
  if (fate != Fate::kUnknown) return fate;
  for (const Answer& answer : std::span(answers_, count_)) {
    if (answer.xid == xid) return answer.fate;
  }
  question_ = xid;
  return Fate::kUnknown;
}

void Fates::learn() {
  if (count_ == kCapacity) forget();
  const Fate fate = fate_of(question_);
  answers_[count_++] = {question_, fate};
}

void Fates::learn(const Restart& restart) {
  if (restart.proves_over(question_)) {
    if (count_ == kCapacity) forget();
    answers_[count_++] = {question_, did_commit(question_) ? Fate::kCommitted : Fate::kAborted};
  } else {
    learn();
  }
}

bool settle(Row& row, Fates& fates) {
  if (EndNote* end = row.end(); end != nullptr && !end->committed) {
    const Fate fate = fates.of(end->stamp.xid);
    if (fate == Fate::kUnknown) return false;
    if (fate == Fate::kCommitted) end->committed = true;
    if (fate == Fate::kAborted) row.drop_note(*end);
  }
  while (row.header().certainty == Certainty::kUnknown) {
    const Fate fate = fates.of(row.header().stamp.xid);
    if (fate == Fate::kCommitted) mark_committed(row);
    if (fate != Fate::kAborted) return fate != Fate::kUnknown;
    if (row.newest_undo() == nullptr) {
      row.kill();
      break;
    }
    row.revert();
  }
  return true;
}

void settle(Partition& partition, SlotId slot) {
  for (Fates fates;; fates.learn()) {
    const PartitionGuard guard(partition);
    if (index_of(slot) >= partition.slot_count()) return;
    Row row(guard, slot);
    if (!row.live() || settle(row, fates)) return;
  }
}

void settle(Partition& partition, const Restart& restart) {
  Fates fates;
  for (size_t slot = 0;; fates.learn(restart)) {
    const PartitionGuard guard(partition);
    for (; (slot = partition.next_pending(guard, slot)) < kMaxSlots; slot++) {
      if (Row row(guard, static_cast<SlotId>(slot)); !settle(row, fates)) break;
    }
    if (slot == kMaxSlots) return;
  }
}

}  // namespace mmrel
