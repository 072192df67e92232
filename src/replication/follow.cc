#include "mmrel/replication/follow.h"

// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on

#include "mmrel/access/index/catch_up.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/shims/internals/processes.h"
#include "mmrel/shims/internals/snapshots.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/xact_status.h"

extern "C" {
#include "access/xlogutils.h"
#include "utils/resowner.h"
}

namespace mmrel {
namespace {

// Computing the horizon takes a lock. So it is recomputed only for a batch whose xid is this far,
// in either direction, from the xid of the batch that it was last computed for.
constexpr Xid kXidsBetweenHorizons = 1024;

// The latest horizon that the primary has announced for each database. No snapshot in that database
// is older.
auto& announced_horizons() {
  using Horizons =
      boost::container::flat_map<Oid, Xid, std::less<>, LocalAllocator<std::pair<Oid, Xid>>>;
  static auto* const horizons = make_in<Horizons>(TopMemoryContext, memory_in(TopMemoryContext));
  return *horizons;
}

Xid own_horizon() { return GetOldestNonRemovableTransactionId(nullptr); }

Xid later_of(Xid xid, Xid other) {
  return TransactionIdIsValid(other) && precedes(xid, other) ? other : xid;
}

// Runs `work` under an exclusive lock. As in any recovery conflict, the server waits for the
// queries that hold the lock, and then cancels them.
void with_conflicting_lock(const LOCKTAG& tag, Work work) {
  assert(!lock_order::holds_any_from(LockRank::kLogTail));
  LockAcquire(&tag, AccessExclusiveLock, true, false);
  work();
  LockRelease(&tag, AccessExclusiveLock, true);
}

void with_relation_locked(const Table& table, Oid relation, Work work) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, table.key.database, relation);
  with_conflicting_lock(tag, work);
}

void forget_table(const FileKey& key) {
  if (const Table* table = find_table(key)) {
    with_relation_locked(*table, table->relation_oid, [&] { free_table(key); });
  }
}

// Null unless the table is in memory. Waits for a backend that is opening it.
Table* find_mirrored(const Locator& locator) {
  Table* table = find_table(FileKey::of(locator));
  if (table != nullptr && table->mirror == nullptr) table->sort_gate.hold([] {});
  return table != nullptr && table->mirror != nullptr ? table : nullptr;
}

void prune_to(Table& table, Xid announced) {
  assert(table.mirror != nullptr);
  const Xid horizon = later_of(own_horizon(), announced);
  set_lookup_horizon(horizon);
  prune_all(table, horizon);
  ServerOutcomes outcomes(horizon);
  table.mirror.load()->replay.drop_aborted(outcomes);
  set_lookup_horizon(own_horizon());
}

// Every scan on a standby has an MVCC snapshot, so the swept slots can be reused at once.
void sweep_mirror(Table& table) {
  if (table.rows.dead_bytes() == 0) return;
  with_conflicting_lock(slots_lock_tag(table), [&] {
    table.sweep.lock.acquire();
    table.rows.reset_dead_bytes();
    table.rows.start_listing_condemned();
    table.rows.advance_slots(SlotState::kDead, SlotState::kCondemned);
    for (TableIndex* index = table.indexes.first(); index != nullptr; index = index->next) {
      index->entries.erase_dead();
      Vector<RowId>& rows = index->replayed.rows;
      assert(index->replayed.indexed_count <= rows.size());
      rows.erase(rows.begin(), rows.begin() + static_cast<ptrdiff_t>(
                                                  std::exchange(index->replayed.indexed_count, 0)));
      const auto is_dead = [&](RowId row) {
        return table.rows.partition(row.partition).peek_state(row.slot) != SlotState::kLive;
      };
      rows.erase(std::remove_if(rows.begin(), rows.end(), is_dead), rows.end());
    }
    table.rows.stop_listing_condemned();
    table.rows.release_condemned();
    table.sweep.lock.release();
  });
}

// Applies the batches of one page of the log. The caller holds the table's load gate.
class Follower {
 public:
  explicit Follower(Table& table) : table_(table), mirror_(*table.mirror) {}

  Fault apply_page(size_t strand, Bytes batches) {
    assert(table_.loading.load_gate.is_held());
    if (table_.space.root.version < kFirstVersionWithNotices)
      return {"Its primary may not tell what it prunes."};
    if (strand >= kMaxStrands) return {"A page belongs to no strand of the log."};
    uint64_t& applied = mirror_.applied[strand];
    const Fault fault = for_each_batch_in(batches, [&](const Batch& batch) {
      if (batch.head.sequence < applied) return Fault{};
      applied = batch.head.sequence + uint64_t{1};
      return apply_batch(batch);
    });
    table_.log.next_sequence = std::max(end_of_log(table_), applied);
    return fault;
  }

 private:
  Fault apply_batch(const Batch& batch) {
    static Xid horizon_taken_at = InvalidTransactionId;
    const bool is_frozen = batch.head.kind == BatchKind::kFrozen;
    if (!is_frozen &&
        (!TransactionIdIsValid(horizon_taken_at) ||
         batch.head.xid - horizon_taken_at + kXidsBetweenHorizons > 2 * kXidsBetweenHorizons)) {
      horizon_taken_at = batch.head.xid;
      set_lookup_horizon(own_horizon());
    }
    forget_xact_statuses();
    const Outcome outcome = is_frozen ? Outcome::kOld : Outcome::kRecent;
    return for_each_record(batch.records, [&](const Record& record) {
      if (record.kind == RecordKind::kRestart) return roll_back_lost_transactions(record);
      const Fault fault = prepare(record);
      return fault ? fault : apply(batch.head, outcome, record);
    });
  }

  // At a restart record, rolls back the changes of the transactions that the crash or failover
  // ended. The server may still count those transactions as running.
  Fault roll_back_lost_transactions(const Record& record) {
    assert(record.kind == RecordKind::kRestart);
    const std::optional<Restart> restart = Restart::read(record.body);
    if (!restart) return kMalformedRecord;
    table_.rows.for_each_partition([&](Partition& partition) { settle(partition, *restart); });
    return {};
  }

  // The sweep lock ensures that an index that is being built has either seen the new row, or will
  // find it in its list of replayed rows.
  Fault apply(const BatchHead& head, Outcome outcome, const Record& record) {
    if (!is_insertion(record.kind) && record.kind != RecordKind::kKey) {
      return mirror_.replay.apply_record(head, outcome, record);
    }
    table_.sweep.lock.acquire();
    const Fault fault = mirror_.replay.apply_record(head, outcome, record);
    const bool needs_entry = is_insertion(record.kind) || mirror_.replay.joined() != nullptr;
    for (TableIndex* index = table_.indexes.first(); !fault && needs_entry && index != nullptr;
         index = index->next) {
      if (index->entries.stored() != mirror_.replay.joined()) continue;
      index->replayed.rows.push_back(RowId::from_number(record.row));
      index->replayed.has_unindexed = true;
    }
    table_.sweep.lock.release();
    return fault;
  }

  // Before a record is applied, repeats what the primary has done without logging it.
  Fault prepare(const Record& record) {
    const RowId row = RowId::from_number(record.row);
    Partition* partition = table_.rows.find(row.partition);
    if (partition == nullptr || is_table_wide(record.kind)) return {};
    if (partition->absent()) {
      recover_requested(table_.file, table_, {&row.partition, 1});
      wake_requesters(table_);
    }
    if (record.kind == RecordKind::kPiece || record.kind == RecordKind::kKey) return {};
    if (record.kind == RecordKind::kOpen) return free_slots(*partition, 0, kMaxSlots);
    if (!is_insertion(record.kind)) {
      settle(*partition, row.slot);
      return {};
    }
    for (size_t slot = 0; record.kind == RecordKind::kCopy && slot < partition->slot_count();
         slot++) {
      settle(*partition, static_cast<SlotId>(slot));
    }
    if (const Fault fault = free_slots(*partition, index_of(row.slot), index_of(row.slot) + 1))
      return fault;
    // The primary keeps an empty partition open if it is about to use it.
    const bool is_open =
        partition->frame() != nullptr || partition->layout() == nullptr ||
        partition->open(PartitionGuard(*partition), *partition->layout(), Urgency::kWithinLimit);
    return {.out_of_memory = !is_open};
  }

  // Frees the slots from `first` up to `end`, as the primary has. They are still in use here only
  // if the table was loaded after the primary announced its sweep. The primary's reuse of the slots
  // proves that its horizon has passed the transactions that ended their rows.
  Fault free_slots(Partition& partition, size_t first, size_t end) {
    assert(first < end);
    const auto is_used = [&](size_t slot) {
      return partition.peek_state(static_cast<SlotId>(slot)) != SlotState::kFree;
    };
    for (size_t slot = first; slot < std::min(end, partition.slot_count()); slot++) {
      if (!is_used(slot)) continue;
      Xid horizon = announced_horizons()[table_.key.database];
      if (const std::optional<Change> ended = History(partition, static_cast<SlotId>(slot)).end) {
        Xid after = ended->stamp.xid;
        TransactionIdAdvance(after);
        const bool is_announced = TransactionIdIsValid(horizon) &&
                                  precedes(ended->stamp.xid, horizon) &&
                                  !precedes(ReadNextTransactionId(), horizon);
        if (!is_announced) horizon = after;
      } else {
        horizon = InvalidTransactionId;
      }
      prune_to(table_, horizon);
      sweep_mirror(table_);
      if (is_used(slot)) return {"A log record inserts a row over another."};
    }
    return {};
  }

  Table& table_;
  Mirror& mirror_;
};

// The page is read without a buffer lock, because only this process writes it.
Fault follow_page(Table& table, PageNumber page) {
  const Buffer buffer = ReadBufferWithoutRelcache(
      table.file.locator, MAIN_FORKNUM, static_cast<BlockNumber>(page), RBM_NORMAL, nullptr, true);
  const Bytes contents = contents_of(buffer);
  const auto head = load_unaligned<PageHead>(contents.data());
  Gate& load_gate = table.loading.load_gate;
  Fault fault;
  if (head.kind == PageKind::kRoot) {
    table.sort_gate.hold([&] {
      if (table.mirror != nullptr) load_gate.hold([&] { follow_root(table.file, table); });
    });
  } else if (head.kind == PageKind::kLog) {
    load_gate.hold([&] {
      if (table.mirror != nullptr)
        fault = Follower(table).apply_page(head.strand, contents.subspan(sizeof head));
    });
  }
  ReleaseBuffer(buffer);
  return fault;
}

void follow_horizon(const Notice& notice) {
  const Xid horizon = notice.subject;
  if (TransactionIdIsValid(horizon)) {
    Xid newest = horizon;
    TransactionIdRetreat(newest);
    resolve_snapshot_conflict(newest, notice.locator());
    announced_horizons()[notice.database] = horizon;
  }
  // kPruned needs no pruning here: a row drops its oldest version by itself when it runs out of
  // tags.
  Table* table = notice.kind != NoticeKind::kPruned ? find_mirrored(notice.locator()) : nullptr;
  if (table == nullptr) return;
  forget_xact_statuses();
  prune_to(*table, horizon);
  if (notice.kind == NoticeKind::kSwept) sweep_mirror(*table);
}

void forget_index(const Notice& notice) {
  Table* table = find_table(FileKey::of(notice.locator()));
  if (table == nullptr) return;
  with_relation_locked(*table, notice.subject, [&] { table->indexes.drop_built(notice.subject); });
}

}  // namespace

// A fresh root page means that the file has been emptied, or has taken over another file's number.
void follow_write(const Locator& locator, PageNumber page, PageState state) {
  assert(InRecovery);
  const FileKey key = FileKey::of(locator);
  Table* table = find_table(key);
  if (table == nullptr) return;
  if (page == PageNumber::kRoot && state == PageState::kFresh) return forget_table(key);
  Fault fault;
  const int error = catch_in_startup_process([&] { fault = follow_page(*table, page); });
  if (error == ERRCODE_OUT_OF_MEMORY) fault.out_of_memory = true;
  if (error == ERRCODE_DATA_CORRUPTED) fault.damage = "Its file is damaged.";
  if (!fault) return;
  ereport(LOG,
          errmsg("dropping mmrel table \"%s\" from the standby's memory",
                 NameStr(table->file.table_name)),
          errdetail_internal("%s", fault.out_of_memory
                                       ? "It does not fit within mmrel.memory_limit, or a quota."
                                       : fault.damage));
  forget_table(key);
}

void follow_notice(const Notice& notice) {
  assert(InRecovery);
  switch (notice.kind) {
    case NoticeKind::kPruned:
    case NoticeKind::kSorted:
    case NoticeKind::kSwept:
      return follow_horizon(notice);
    case NoticeKind::kCrashed:
      return ExpireTreeKnownAssignedTransactionIds(notice.subject, 0, nullptr, notice.subject);
    case NoticeKind::kIndexGone:
      return forget_index(notice);
    case NoticeKind::kFileGone:
      return forget_table(FileKey::of(notice.locator()));
    case NoticeKind::kDatabaseGone:
      for (std::optional<FileKey> key; (key = next_table(key));) {
        if (key->database == notice.database) forget_table(*key);
      }
      return;
  }
}

}  // namespace mmrel
