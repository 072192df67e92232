#include "mmrel/txn/shared_locks.h"

#include "mmrel/pg/settings.h"
#include "mmrel/txn/fates.h"

namespace mmrel {
namespace {

// Where conflicting writers are common, at most one in this many transactions is de-escalated.
constexpr Xid kTransactionsWithRowLocks = 64;

// The caller's snapshot sees the version, so whoever made it is no obstacle.
bool is_from_before(const SlotHeader& header, CommandId command) {
  return header.stamp.command < command || !is_ours({header.stamp, header.certainty});
}

// Without the latch, for a row that has no notes.
bool is_untouched(const Partition& partition, VersionId version, CommandId command) {
  const LatchVersion seen = partition.latch().read_begin();
  const std::byte* frame = partition.frame();
  const Layout* layout = partition.layout();
  if (index_of(version.row.slot) >= partition.slot_count() || !partition.latch().unchanged(seen)) {
    return false;
  }
  const auto header =
      load_unaligned<SlotHeader>(frame + index_of(version.row.slot) * layout->slot_size());
  return partition.latch().unchanged(seen) && header.state == SlotState::kLive &&
         header.notes() == nullptr && header.tag() == version.tag &&
         is_from_before(header, command);
}

// Says no whenever a Claim would have to ask about a transaction.
bool has_no_obstacle(const Row& row, VersionTag tag, LockMode mode, CommandId command) {
  if (!row.has_version(tag) || row.header().ended) return false;
  bool is_free = true;
  row.for_each_lock(
      [&](const LockNote& lock) { is_free = is_free && !conflicts(lock.mode, mode); });
  if (row.header().tag() == tag) return is_free && is_from_before(row.header(), command);

  // KEY SHARE passes others' updates in place.
  if (mode != LockMode::kKeyShare || is_ours({row.header().stamp, row.header().certainty}))
    return false;
  for (const UndoNote* undo = row.newest_undo(); is_free;
       undo = static_cast<UndoNote*>(undo->next)) {
    is_free = !undo->replaced_exclusively && !is_ours({undo->stamp, undo->certainty});
    if (undo->tag == tag) break;
  }
  return is_free;
}

bool is_free(Partition& partition, VersionId version, LockMode mode, CommandId command) {
  if (is_untouched(partition, version, command)) return true;
  const PartitionGuard guard(partition);
  return index_of(version.row.slot) < partition.slot_count() &&
         has_no_obstacle(Row(guard, version.row.slot), version.tag, mode, command);
}

template <typename Stretch>
void repeat_until_done(const Table& table, Stretch stretch) {
  using enum RelationLock::Progress;
  for (auto progress = kMore; progress != kDone;) {
    CHECK_FOR_INTERRUPTS();
    progress = stretch();
    if (progress == kNoMemory) fail_out_of_memory(NameStr(table.file.table_name));
  }
}

}  // namespace

bool SharedLocks::try_lock(VersionId version, LockMode mode, CommandId command) {
  Partition* partition = table_.rows.find(version.row.partition);
  if (mode > LockMode::kShare || !settings().two_level_locking || partition == nullptr)
    return false;
  const Xid xid = GetCurrentTransactionId();
  RelationLock& lock = table_.relation_lock;
  if (reads_ == nullptr) {
    reads_ = table_.rows.arena().create<ReadSet>(Urgency::kWithinLimit);
    if (reads_ == nullptr) return false;
    // Unlike a comparison of xids, this holds for a short while only, however old the mark is.
    const Xid ahead =
        table_.row_locks_until.load(std::memory_order_relaxed) - GetTopTransactionId();
    if (ahead - 1 >= 16 * kTransactionsWithRowLocks)
      lock.acquire(*reads_, RelationLock::Occasion::kFirstRow);
  }
  if (row_locks_ >= escalates_at_) {
    lock.acquire(*reads_, RelationLock::Occasion::kEscalation);
    row_locks_ = 0;
    escalates_at_ *= 2;
  }
  const bool locked = lock.lock(*reads_, version.row, xid, mode,
                                [&] { return is_free(*partition, version, mode, command); });
  row_locks_ += locked ? 0 : 1;
  return locked;
}

void SharedLocks::de_escalate_others(LockMode mode) {
  table_.row_locks_until = ReadNextTransactionId() + kTransactionsWithRowLocks;
  repeat_until_done(table_, [&] { return table_.relation_lock.de_escalate_against(mode, reads_); });
}

void SharedLocks::de_escalate_own() {
  if (reads_ == nullptr) return;
  repeat_until_done(table_, [&] { return table_.relation_lock.de_escalate(*reads_); });
}

void SharedLocks::release() {
  if (reads_ == nullptr) return;
  table_.relation_lock.release(*reads_);
  table_.rows.arena().destroy(std::exchange(reads_, nullptr));
}

}  // namespace mmrel
