#include "mmrel/replication/follow.h"

// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on

#include "mmrel/recovery/load.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/replication/catch_up.h"
#include "mmrel/txn/fates.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "utils/resowner.h"
}

namespace mmrel {
namespace {

// Finding the horizon takes a lock, so it is found anew only for a batch whose xid is this far,
// either way, from the one that it was last found for.
constexpr Xid kXidsBetweenHorizons = 1024;

// The last that each database has announced. No snapshot there is older.
auto& announced_horizons() {
  using Horizons =
      boost::container::flat_map<Oid, Xid, std::less<>, LocalAllocator<std::pair<Oid, Xid>>>;
  static auto* const horizons = make_in<Horizons>(TopMemoryContext, memory_in(TopMemoryContext));
  return *horizons;
}

// The server's look-ups of xids take all before this one to be over. In a backend that is set with
// each snapshot.
void take_as_over(Xid horizon) { RecentXmin = TransactionXmin = horizon; }

Xid own_horizon() { return GetOldestNonRemovableTransactionId(nullptr); }

Xid later_of(Xid xid, Xid other) {
  return TransactionIdIsValid(other) && precedes(xid, other) ? other : xid;
}

// Queries that hold the lock are waited for, and then cancelled.
void with_conflicting_lock(const LOCKTAG& tag, Work work) {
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
  const Xid horizon = later_of(own_horizon(), announced);
  take_as_over(horizon);
  prune_all(table, horizon);
  ServerOutcomes outcomes(horizon);
  table.mirror.load()->replay.drop_aborted(outcomes);
  take_as_over(own_horizon());
}

// Every scan on a standby has an MVCC snapshot, so the slots are free at once.
void sweep_mirror(Table& table) {
  if (table.rows.dead_bytes() == 0) return;
  with_conflicting_lock(tag_of_slots(table), [&] {
    LWLockAcquire(&table.sweep_lock, LW_EXCLUSIVE);
    table.rows.reset_dead_bytes();
    table.rows.advance_slots(SlotState::kDead, SlotState::kCondemned);
    for (TableIndex* index = table.first_index(); index != nullptr; index = index->next) {
      index->entries.erase_dead();
      Vector<RowId>& rows = index->replayed_rows;
      rows.erase(rows.begin(),
                 rows.begin() + static_cast<ptrdiff_t>(std::exchange(index->indexed_count, 0)));
      const auto is_dead = [&](RowId row) {
        return table.rows.partition(row.partition).state_of(row.slot) != SlotState::kLive;
      };
      rows.erase(std::remove_if(rows.begin(), rows.end(), is_dead), rows.end());
    }
    table.rows.release_condemned();
    LWLockRelease(&table.sweep_lock);
  });
}

// Applies the batches of one page of the log.
class Follower {
 public:
  explicit Follower(Table& table) : table_(table), mirror_(*table.mirror) {}

  Fault apply_page(Bytes batches) {
    if (table_.tail.root.version < kFirstVersionWithNotices)
      return {"Its primary may not tell what it prunes."};
    uint64_t next = table_.tail.next_sequence;
    const Fault fault = BatchReader(next).read_page(batches, [&](const Batch& batch) {
      next++;
      return apply_batch(batch);
    });
    racy_store(table_.tail.next_sequence, next);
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
      take_as_over(own_horizon());
    }
    forget_fates();
    const Outcome outcome = is_frozen ? Outcome::kOld : Outcome::kRecent;
    return for_each_record(batch.records, [&](const Record& record) {
      if (record.kind == RecordKind::kRestart) return take_back_lost(record);
      const Fault fault = prepare(record);
      return fault ? fault : apply(batch.head, outcome, record);
    });
  }

  // The server may still count their transactions as running.
  Fault take_back_lost(const Record& record) {
    const std::optional<Restart> restart = Restart::read(record.body);
    if (!restart) return kMalformedRecord;
    table_.rows.for_each_partition([&](Partition& partition) { settle(partition, *restart); });
    return {};
  }

  // An index that is being built has either seen the row, or will find it on its list.
  Fault apply(const BatchHead& head, Outcome outcome, const Record& record) {
    if (!is_insertion(record.kind) && record.kind != RecordKind::kKey) {
      return mirror_.replay.apply_record(head, outcome, record);
    }
    LWLockAcquire(&table_.sweep_lock, LW_EXCLUSIVE);
    const Fault fault = mirror_.replay.apply_record(head, outcome, record);
    const bool has_joined = is_insertion(record.kind) || mirror_.replay.joined() != nullptr;
    for (TableIndex* index = table_.first_index(); !fault && has_joined && index != nullptr;
         index = index->next) {
      if (index->entries.stored() != mirror_.replay.joined()) continue;
      index->replayed_rows.push_back(RowId::from_number(record.row));
      index->lags = true;
    }
    LWLockRelease(&table_.sweep_lock);
    return fault;
  }

  // Does what the primary has done without logging it.
  Fault prepare(const Record& record) {
    const RowId row = RowId::from_number(record.row);
    Partition* partition = table_.rows.find(row.partition);
    if (partition == nullptr || is_about_table(record.kind)) return {};
    if (partition->absent()) {
      recover_requested(table_.file, table_, {&row.partition, 1});
      wake_requesters(table_);
    }
    if (record.kind == RecordKind::kPiece || record.kind == RecordKind::kKey) return {};
    if (record.kind == RecordKind::kOpen) return vacate(*partition, 0, kMaxSlots);
    if (!is_insertion(record.kind)) {
      settle(*partition, row.slot);
      return {};
    }
    for (size_t slot = 0; record.kind == RecordKind::kCopy && slot < partition->slot_count();
         slot++) {
      settle(*partition, static_cast<SlotId>(slot));
    }
    if (const Fault fault = vacate(*partition, index_of(row.slot), index_of(row.slot) + 1))
      return fault;
    // The primary keeps an empty partition open if it is about to use it.
    const bool is_open =
        partition->frame() != nullptr || partition->layout() == nullptr ||
        partition->open(PartitionGuard(*partition), *partition->layout(), Urgency::kWithinLimit);
    return {.out_of_memory = !is_open};
  }

  // Frees the slots from `first` up to `end`, as the primary has. They are in use only if the table
  // was loaded after the primary's sweep was announced. That they are used again proves that the
  // horizon has passed the end of their rows.
  Fault vacate(Partition& partition, size_t first, size_t end) {
    const auto is_used = [&](size_t slot) {
      return slot < partition.slot_count() &&
             partition.state_of(static_cast<SlotId>(slot)) != SlotState::kFree;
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

// Only this process writes the page.
Fault follow_page(Table& table, PageNumber page) {
  const Buffer buffer = ReadBufferWithoutRelcache(
      table.file.locator, MAIN_FORKNUM, static_cast<BlockNumber>(page), RBM_NORMAL, nullptr, true);
  const Bytes contents = contents_of(buffer);
  const auto head = load_unaligned<PageHead>(contents.data());
  Gate& load_gate = table.demand.load_gate;
  Fault fault;
  if (head.kind == PageKind::kRoot) {
    table.sort_gate.hold([&] {
      if (table.mirror != nullptr) load_gate.hold([&] { follow_root(table.file, table); });
    });
  } else if (head.kind == PageKind::kLog) {
    load_gate.hold([&] {
      if (table.mirror != nullptr)
        fault = Follower(table).apply_page(contents.subspan(sizeof head));
    });
  }
  ReleaseBuffer(buffer);
  return fault;
}

// The code of the error, if the work runs out of memory or meets damage, which would otherwise end
// the startup process. Between two records that has no buffer or lightweight lock to keep, but an
// error zeroes its count of held interrupts.
int survive(Work work) {
  static MemoryContext context = new_context(TopMemoryContext, "mmrel follower");
  const uint32 holdoffs = InterruptHoldoffCount;
  MemoryContext outer = MemoryContextSwitchTo(context);
  volatile int error = ERRCODE_SUCCESSFUL_COMPLETION;
  PG_TRY();
  work();
  PG_CATCH();
  error = geterrcode();
  if (error != ERRCODE_OUT_OF_MEMORY && error != ERRCODE_DATA_CORRUPTED) PG_RE_THROW();
  FlushErrorState();
  LWLockReleaseAll();
  abort_buffer_io();
  ReleaseAuxProcessResources(false);
  InterruptHoldoffCount = holdoffs;
  PG_END_TRY();
  MemoryContextSwitchTo(outer);
  MemoryContextReset(context);
  return error;
}

void follow_horizon(const Notice& notice) {
  const Xid horizon = notice.subject;
  if (TransactionIdIsValid(horizon)) {
    Xid newest = horizon;
    TransactionIdRetreat(newest);
    resolve_snapshot_conflict(newest, notice.locator());
    announced_horizons()[notice.database] = horizon;
  }
  // A row forgets its oldest version by itself when it runs out of tags.
  Table* table = notice.news != News::kPruned ? find_mirrored(notice.locator()) : nullptr;
  if (table == nullptr) return;
  forget_fates();
  prune_to(*table, horizon);
  if (notice.news == News::kSwept) sweep_mirror(*table);
}

void forget_index(const Notice& notice) {
  Table* table = find_table(FileKey::of(notice.locator()));
  if (table == nullptr) return;
  with_relation_locked(*table, notice.subject, [&] { table->drop_built_indexes(notice.subject); });
}

}  // namespace

// A new root is that of a file which has been emptied, or has taken over another's number.
void follow_write(const Locator& locator, PageNumber page, PageState state) {
  const FileKey key = FileKey::of(locator);
  Table* table = find_table(key);
  if (table == nullptr) return;
  if (page == PageNumber::kRoot && state == PageState::kFresh) return forget_table(key);
  Fault fault;
  const int error = survive([&] { fault = follow_page(*table, page); });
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
  switch (notice.news) {
    case News::kPruned:
    case News::kSorted:
    case News::kSwept:
      return follow_horizon(notice);
    case News::kCrashed:
      return ExpireTreeKnownAssignedTransactionIds(notice.subject, 0, nullptr, notice.subject);
    case News::kIndexGone:
      return forget_index(notice);
    case News::kFileGone:
      return forget_table(FileKey::of(notice.locator()));
    case News::kDatabaseGone:
      for (std::optional<FileKey> key; (key = next_table(key));) {
        if (key->database == notice.database) forget_table(*key);
      }
      return;
  }
}

}  // namespace mmrel
