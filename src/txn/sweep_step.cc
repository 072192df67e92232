#include "mmrel/txn/sweep_step.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/pg/transactions.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "storage/proc.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

// The work of one step, in slots and index entries.
constexpr size_t kWorkPerStep = 16384;
// Giving back a large value's memory counts as one slot for each of this many bytes.
constexpr size_t kBytesPerWork = 1024;

// Whether one of these transactions has the table locked.
bool does_any_hold(Relation relation, Transactions transactions) {
  const Transactions holders = list_lock_holders(MyDatabaseId, RelationGetRelid(relation));
  const bool found = std::ranges::any_of(
      transactions, [&](const VirtualTransactionId& one) { return is_among(one, holders); });
  pfree(holders.data());
  return found;
}

// Whether no scan is left that began before the slots were retired. A scan with an MVCC snapshot
// cannot see the next row in a reused slot, but one with a dirty snapshot would mistake it for the
// row that the index named. Every scan's backend has an xmin, and a lock on the table.
bool is_unreachable(Relation relation, Xid retired_at, SweepPermit permit) {
  if (is_behind_horizon(relation, retired_at)) return true;
  int count = 0;
  VirtualTransactionId* others =
      GetCurrentVirtualXIDs(retired_at, true, false, PROC_IN_VACUUM, &count);
  const bool are_gone =
      count == 0 ||
      (permit.may_list_locks && !does_any_hold(relation, {others, static_cast<size_t>(count)}));
  pfree(others);
  return are_gone;
}

class SweepStep {
 public:
  SweepStep(Relation relation, Table& table, SweepPermit permit)
      : relation_(relation), table_(table), state_(table.sweep), permit_(permit) {}

  bool run() {
    do {
      if (!advance()) return false;
    } while (work_ < kWorkPerStep && state_.phase != SweepPhase::kIdle);
    return true;
  }

 private:
  // Does a little of the current phase, or enters the next. False if it can do neither.
  bool advance() {
    switch (state_.phase) {
      case SweepPhase::kIdle:
        return begin();
      case SweepPhase::kCondemning:
        return condemn();
      case SweepPhase::kErasing:
        return erase();
      case SweepPhase::kErasingOnDisk:
        return permit_.is_erased_on_disk && enter(SweepPhase::kRetiring);
      case SweepPhase::kRetiring:
        return retire();
      case SweepPhase::kAwaitingScans:
        return is_unreachable(relation_, state_.retired_at, permit_) && enter(SweepPhase::kFreeing);
      case SweepPhase::kFreeing:
        return free_slots();
    }
    pg_unreachable();
  }

  bool enter(SweepPhase phase) {
    state_.partitions_left = table_.rows.partition_count();
    state_.phase = phase;
    if (phase != SweepPhase::kCondemning && phase != SweepPhase::kErasing)
      table_.rows.stop_listing_condemned();
    return true;
  }

  // On a standby, only the startup process sweeps.
  bool begin() {
    if (!permit_.may_begin || table_.mirror != nullptr || has_unbuilt_index()) return false;
    state_.count++;
    state_.has_condemned = false;
    state_.last_erased = {};
    table_.rows.reset_dead_bytes();
    table_.rows.start_listing_condemned();
    return enter(SweepPhase::kCondemning);
  }

  bool condemn() {
    if (has_unbuilt_index()) return false;
    if (advance_slots(SlotState::kDead, SlotState::kCondemned) > 0) state_.has_condemned = true;
    if (state_.partitions_left > 0) return true;
    if (!state_.has_condemned) return enter(SweepPhase::kIdle);
    table_.standbys.announce(NoticeKind::kSwept);
    return enter(SweepPhase::kErasing);
  }

  // An index that is added meanwhile has a higher serial, so it is visited too.
  bool erase() {
    if (has_unbuilt_index()) return false;
    TableIndex* next = nullptr;
    for (TableIndex* index = table_.indexes.first(); index != nullptr; index = index->next) {
      if (index->serial > state_.last_erased && (next == nullptr || index->serial < next->serial))
        next = index;
    }
    if (next == nullptr) {
      reach(TestPoint::kRowsCondemned);
      return enter(SweepPhase::kErasingOnDisk);
    }
    if (next->entries.erase_dead_step()) {
      state_.last_erased = next->serial;
    } else {
      work_ += kEntriesPerEraseStep;
    }
    return true;
  }

  bool retire() {
    advance_slots(SlotState::kCondemned, SlotState::kRetired);
    if (state_.partitions_left > 0) return true;
    state_.retired_at = ReadNextTransactionId();
    return enter(SweepPhase::kAwaitingScans);
  }

  // The rows count as dead until now, so that autovacuum finishes the sweep if no writer does.
  bool free_slots() {
    count_reclaimed(relation_, table_, advance_slots(SlotState::kRetired, SlotState::kFree));
    if (state_.partitions_left > 0) return true;
    for (TableIndex* index = table_.indexes.first(); index != nullptr; index = index->next) {
      if (index->built) index->entries.release_spares();
    }
    return enter(SweepPhase::kIdle);
  }

  // Goes from the highest partition down, so that the lowest end up first in the list of those with
  // room, and fill first.
  size_t advance_slots(SlotState from, SlotState to) {
    size_t advanced = 0;
    while (state_.partitions_left > 0 && work_ < kWorkPerStep) {
      Partition& partition =
          table_.rows.partition(static_cast<PartitionId>(--state_.partitions_left));
      const size_t slots = partition.dead_count() > 0 ? partition.slot_count() : 0;
      const size_t bytes = table_.rows.large_bytes();
      advanced += table_.rows.advance_slots(partition, from, to);
      work_ += 1 + slots + (bytes - std::min(bytes, table_.rows.large_bytes())) / kBytesPerWork;
    }
    return advanced;
  }

  // A build or a merge holds references to rows that are in no index yet.
  bool has_unbuilt_index() {
    bool found = false;
    table_.indexes.for_each(
        [&](const TableIndex& index) { found = found || !index.built || index.is_merging; });
    return found;
  }

  Relation relation_;
  Table& table_;
  SweepState& state_;
  SweepPermit permit_;
  size_t work_ = 0;
};

}  // namespace

bool sweep_step(Relation relation, Table& table, SweepPermit permit) {
  assert(table.sweep.lock.is_held());
  return SweepStep(relation, table, permit).run();
}

}  // namespace mmrel
