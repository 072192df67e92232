#include "mmrel/txn/shared_locks.h"

#include "mmrel/pg/settings.h"
#include "mmrel/txn/xact_status.h"

namespace mmrel {
namespace {

// Where conflicting writers are common, at most one in this many transactions is de-escalated.
constexpr Xid kTransactionsWithRowLocks = 64;

// False if this transaction made the version in this command or a later one. Another transaction
// that made it is no obstacle, since the caller's snapshot sees the version.
bool predates_command(const SlotHeader& header, CommandId command) {
  return header.stamp.command < command || !is_ours({header.stamp, header.commit_state});
}

// The fast path, without the latch: whether the version is the newest of a row that has no notes.
bool is_unmodified(const Partition& partition, VersionId version, CommandId command) {
  const LatchVersion seen = partition.latch().read_begin();
  const SlotArray slots = partition.slots();
  if (index_of(version.row.slot) >= slots.count() || !partition.latch().unchanged(seen))
    return false;
  const auto header = load_unaligned<SlotHeader>(slots.at(index_of(version.row.slot)));
  return partition.latch().unchanged(seen) && header.state == SlotState::kLive &&
         header.notes() == nullptr && header.tag() == version.tag &&
         predates_command(header, command);
}

// Also false whenever a LockRequest would have to look up a transaction's status.
bool has_no_obstacle(const Row& row, VersionTag tag, LockMode mode, CommandId command) {
  if (!row.has_version(tag) || row.header().ended) return false;
  bool is_free = true;
  row.for_each_lock(
      [&](const LockNote& lock) { is_free = is_free && !conflicts(lock.mode, mode); });
  if (row.header().tag() == tag) return is_free && predates_command(row.header(), command);

  // KEY SHARE does not conflict with other transactions' updates in place.
  if (mode != LockMode::kKeyShare || is_ours({row.header().stamp, row.header().commit_state}))
    return false;
  for (const UndoNote* undo = row.newest_undo(); is_free;
       undo = static_cast<UndoNote*>(undo->next)) {
    is_free = !undo->replaced_exclusively && !is_ours({undo->stamp, undo->commit_state});
    if (undo->tag == tag) break;
  }
  return is_free;
}

bool is_free(Partition& partition, VersionId version, LockMode mode, CommandId command) {
  if (is_unmodified(partition, version, command)) return true;
  const PartitionGuard guard(partition);
  return index_of(version.row.slot) < partition.slot_count() &&
         has_no_obstacle(Row(guard, version.row.slot), version.tag, mode, command);
}

template <typename Step>
void repeat_until_done(const Table& table, Step step) {
  assert(!lock_order::holds_latch());
  using enum RelationLock::Progress;
  for (auto progress = kMore; progress != kDone;) {
    CHECK_FOR_INTERRUPTS();
    progress = step();
    if (progress == kNoMemory) fail_out_of_memory(NameStr(table.file.table_name));
  }
}

}  // namespace

bool SharedLocks::try_lock(VersionId version, LockMode mode, CommandId command) {
  Partition* partition = table_.rows.find(version.row.partition);
  if (!is_shared(mode) || !settings().two_level_locking || partition == nullptr) return false;
  const Xid xid = GetCurrentTransactionId();
  RelationLock& lock = table_.locks.relation_lock;
  if (reads_ == nullptr) {
    reads_ = table_.rows.arena().create<ReadSet>(Urgency::kWithinLimit);
    if (reads_ == nullptr) return false;
    // Row locks are used only if row_locks_until is a little ahead of this xid. With a plain
    // comparison of xids, a very old value would appear to be ahead again.
    const Xid ahead =
        table_.locks.row_locks_until.load(std::memory_order_relaxed) - GetTopTransactionId();
    if (ahead - 1 >= 16 * kTransactionsWithRowLocks)
      lock.acquire(*reads_, RelationLock::AcquireReason::kFirstRow);
  }
  if (row_locks_ >= escalates_at_) {
    lock.acquire(*reads_, RelationLock::AcquireReason::kEscalation);
    row_locks_ = 0;
    escalates_at_ *= 2;
  }
  const bool locked = lock.lock(*reads_, version.row, xid, mode,
                                [&] { return is_free(*partition, version, mode, command); });
  row_locks_ += locked ? 0 : 1;
  return locked;
}

void SharedLocks::de_escalate_others(LockMode mode) {
  table_.locks.row_locks_until = ReadNextTransactionId() + kTransactionsWithRowLocks;
  repeat_until_done(table_,
                    [&] { return table_.locks.relation_lock.de_escalate_against(mode, reads_); });
}

void SharedLocks::de_escalate_own() {
  if (reads_ == nullptr) return;
  repeat_until_done(table_, [&] { return table_.locks.relation_lock.de_escalate(*reads_); });
}

void SharedLocks::release() {
  if (reads_ == nullptr) return;
  table_.locks.relation_lock.release(*reads_);
  table_.rows.arena().destroy(std::exchange(reads_, nullptr));
}

}  // namespace mmrel
