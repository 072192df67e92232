#include "mmrel/recovery/open.h"

#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/append.h"
#include "mmrel/recovery/compaction.h"
#include "mmrel/recovery/file_log.h"
#include "mmrel/recovery/loader.h"
#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/restarts.h"

namespace mmrel {

namespace {

// A release that wrote version 1 did not tell standbys what it pruned.
void refuse_if_unannounced(const TableFile& file, const RootPage& root) {
  if (root.head.version >= kFirstVersionWithNotices || root.strands[0] == PageNumber::kNone) return;
  ereport(
      ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
      errmsg("cannot read mmrel table \"%s\" during recovery", NameStr(file.table_name)),
      errdetail("Its file is of format version %u.", root.head.version),
      errhint("Install this release of mmrel on the primary, and call mmrel.checkpoint there."));
}

// Returns the pages of the log.
Vector<PageNumber> find_tails(const TableFile& file, Loader& loader, StoredTable& table) {
  const RootPage& root = loader.reader.root();
  size_t unsorted = 0;
  Vector<Xid> running(loader.memory);
  Xid last_xid = InvalidTransactionId;
  const auto count = [&](const Batch& batch) {
    unsorted += sizeof(BatchHead) + batch.records.size();
    const Xid xid = batch.head.xid;
    if (batch.head.kind == BatchKind::kTransactional && std::exchange(last_xid, xid) != xid &&
        TransactionIdIsInProgress(xid)) {
      running.push_back(xid);
    }
    return Fault{};
  };
  FileLog log(loader.reader);
  log.for_each_batch(count);
  Vector<PageNumber> pages = log.passed_pages();
  for (size_t strand = 0; strand < kMaxStrands; strand++) {
    LogTail& tail = table.log.tails[strand];
    // If an earlier attempt has left a spare page, that is about to be listed as free.
    tail.spare = PageNumber::kNone;
    const PageNumber last = tail.page = log.current_page(strand);
    if (last != PageNumber::kNone) pages.push_back(last);
  }
  const uint64_t next_sequence = std::ranges::max(log.ends_seen());
  if (next_sequence < root.sorted_sequence)
    file.fail(pages.empty() ? PageNumber::kRoot : pages.back(), "The log ends too soon.");
  table.log.next_sequence = next_sequence;
  std::ranges::sort(running, [](Xid a, Xid b) { return precedes(b, a); });
  table.log.running_at_open.assign(running.begin(), std::unique(running.begin(), running.end()));
  table.space.root = root.head;
  table.backlog.log_bytes = unsorted;
  table.backlog.log_since = table.backlog.pass_due_since = seconds_now();
  return pages;
}

void find_free_pages(const Loader& loader, const Vector<PageNumber>& log_pages,
                     StoredTable& table) {
  Vector<uint32_t> in_use = loader.directory.bytes_by_page(loader.reader.page_count());
  for (const auto* pages : {&log_pages, &loader.directory_pages}) {
    for (const PageNumber page : *pages) in_use[static_cast<size_t>(page)] = 1;
  }
  size_t end = in_use.size();
  while (end > 1 && in_use[end - 1] == 0) end--;
  Vector<PageNumber> unreached(loader.memory);
  for (size_t page = 1; page < end; page++) {
    if (in_use[page] == 0) unreached.push_back(static_cast<PageNumber>(page));
  }

  FileSpace& space = table.space;
  space.free_pages.release(table.account);
  space.free_pages.add(table.account, {unreached.data(), unreached.size()});
  space.first_unused = space.logged_end = end;
  space.file_end = in_use.size();
}

bool may_be_short(const TableFile& file, const StoredTable& table) {
  return table.space.root.version < kFirstVersionWithKeySets ||
         file.page_count() < pages_for_tids(table);
}

void seal_present(Segment& rows) {
  rows.for_each_partition([](Partition& partition) {
    if (!partition.absent()) finish_replay(PartitionGuard(partition));
  });
}

// Says for each partition in memory whether the file lacks its open record.
Vector<bool> find_unopened(const Segment& rows, Loader& loader) {
  Vector<bool> unopened(rows.partition_count(), true, loader.memory);
  for (size_t id = 0; id < std::min(unopened.size(), loader.directory.size()); id++)
    unopened[id] = loader.directory[id].extents.empty();
  if (std::ranges::none_of(unopened, std::identity())) return unopened;
  FileLog(loader.reader).for_each_batch([&](const Batch& batch) {
    return for_each_record(batch.records, [&](const Record& record) {
      const uint64_t id = record.row >> kSlotBits;
      if (record.kind == RecordKind::kOpen && id < unopened.size()) unopened[id] = false;
      return Fault{};
    });
  });
  return unopened;
}

// After a promotion. A standby that opened the table after a sweep may still have the swept rows,
// in partitions that the old primary has since dropped or cut off. Those stay open in memory and
// will take new rows, so the file must have them too.
void reopen_kept_partitions(const TableFile& file, StoredTable& table,
                            const Vector<bool>& unopened) {
  LogBuffer records(memory_in(CurrentMemoryContext));
  size_t end = 0;
  table.rows.for_each_partition([&](const Partition& partition) {
    if (partition.frame() == nullptr) return;
    end = index_of(partition.id()) + 1;
    if (unopened[index_of(partition.id())]) {
      records.add_open({InvalidTransactionId, BatchKind::kFrozen, 0}, partition.id(),
                       *partition.layout());
    }
  });
  cover_partitions(file, table, table.space.may_be_short ? unopened.size() : end);
  table.space.may_be_short = false;
  append_log(file, table, records, InvalidTransactionId);
}

// No on-disk index names the slots of the other partitions that the file lacks. If they stayed
// sealed, new rows would go beyond them.
void vacate_dropped_partitions(StoredTable& table, Loader& loader, const Vector<bool>& unopened) {
  table.loading.load_gate.hold([&] {
    for (size_t id = unopened.size(); id-- > 0;) {
      if (!unopened[id]) continue;
      Partition& partition = table.rows.partition(static_cast<PartitionId>(id));
      if (partition.absent()) loader.recover_sealed(partition);
      if (partition.frame() == nullptr)
        table.rows.advance_slots(partition, SlotState::kDead, SlotState::kFree);
    }
  });
}

// Sorts the start of the log, in memory only, and adds its counts to the directory. Stops at the
// first recent batch, or when its bins have `limit` bytes. It also stops at a gap in the sequence
// after `settled`: on a standby the missing batch may yet arrive, unless the primary has restarted
// since, and then keep a pass from sorting all that the load plans hold.
Sorter sort_log_prefix(FileLog& log, Loader& loader, OutcomeSource& outcomes, size_t limit,
                       uint64_t settled) {
  Sorter sorter(loader.reader.root().sorted_sequence, loader.directory.size(), outcomes,
                loader.memory);
  log.sort(sorter, [&](const Batch& batch) {
    return sorter.bin_bytes() < limit &&
           (batch.head.sequence <= settled || batch.head.sequence == sorter.next_sequence());
  });
  loader.directory.add_sorted(sorter, seconds_now());
  return sorter;
}

void set_load_plans(const TableFile& file, StoredTable& table, const Directory& directory,
                    const Sorter& sorter) {
  LoadPlans* load_plans = LoadPlans::create(table.account, directory, &sorter);
  if (load_plans == nullptr) fail_out_of_memory(NameStr(file.table_name));
  LoadState& loading = table.loading;
  if (loading.load_plans != nullptr) table.account.release(loading.load_plans);
  loading.load_plans = load_plans;
  loading.unsorted_end = sorter.log_bytes() > 0 ? sorter.next_sequence() : 0;
}

void add_absent_partitions(const TableFile& file, StoredTable& table, const Directory& directory,
                           const Sorter& sorter) {
  const auto has_room = [&](const KeyShape& shape) { return table.rows.declare_key_set(shape); };
  if (!std::ranges::all_of(directory.key_sets(), has_room)) {
    fail_out_of_memory(NameStr(file.table_name));
  }
  if (directory.size() == 0) return;
  const auto last = static_cast<PartitionId>(directory.size() - 1);
  if (table.rows.extend_to(last, Urgency::kWithinLimit) == nullptr) {
    fail_out_of_memory(NameStr(file.table_name));
  }
  set_load_plans(file, table, directory, sorter);

  LoadState& loading = table.loading;
  for (size_t number = 0; number < directory.size(); number++) {
    Partition& partition = table.rows.partition(static_cast<PartitionId>(number));
    partition.set_absent(true);
    partition.note_inserts_before(directory[number].inserts_end);
    loading.rows += directory[number].rows;
    loading.heat += directory[number].changes;
  }
  loading.partitions = directory.size();
}

void replay_rest(FileLog& log, Loader& loader, OutcomeSource& outcomes, uint64_t first,
                 uint64_t end) {
  loader.replay.recover_from(&loader);
  log.for_each_batch([&](const Batch& batch) {
    report_progress(Activity::kReplayingLog, batch.head.sequence - first, end - first);
    return loader.replay.apply_batch(batch, outcomes);
  });
  loader.replay.recover_from(nullptr);
}

// A saved order cannot be relied on for the slots of ended rows: its writer may have swept those
// rows, and reused the slots.
void keep_ended_rows_out_of_orders(Partition& partition) {
  const PartitionGuard guard(partition);
  for (size_t slot = 0; (slot = partition.next_pending(guard, slot)) < kMaxSlots; slot++) {
    const auto id = static_cast<SlotId>(slot);
    if (Row(guard, id).header().ended) partition.note_refilled(guard, id);
  }
}

// On a standby, the startup process writes a page and then waits for a gate: the sort gate after
// the root, so that no page is used again meanwhile, and the load gate after the log. So every
// transaction that a batch up to the end depends on has its outcome already.
void read_rows(const TableFile& file, StoredTable& table, Mirror* mirror, Xid horizon) {
  assert(table.sort_gate.is_held() && table.loading.load_gate.is_held());
  assert(table.open_state != OpenState::kRows);
  Loader loader(file, table, mirror);
  loader.read_directory();
  RestartAwareOutcomes outcomes(horizon);
  if (mirror != nullptr) {
    refuse_if_unannounced(file, loader.reader.root());
    table.space.root = loader.reader.root().head;
    mirror->applied = outcomes.read_restarts(loader.reader);
    table.log.next_sequence = std::ranges::max(mirror->applied);
  }

  const uint64_t end = end_of_log(table);
  reach(TestPoint::kLogMeasured);
  FileLog log(loader.reader, mirror != nullptr ? mirror->applied : all_ending_at(end));
  const Sorter sorter = sort_log_prefix(log, loader, outcomes, table.backlog.pass_limit(),
                                        mirror != nullptr ? outcomes.last_restart() : UINT64_MAX);
  table.loading.unsorted_horizon = horizon;
  add_absent_partitions(file, table, loader.directory, sorter);
  replay_rest(log, loader, outcomes, sorter.next_sequence(), end);
  table.rows.for_each_partition(keep_ended_rows_out_of_orders);
  if (mirror == nullptr) cover_partitions(file, table, table.rows.partition_count());
  table.space.may_be_short = mirror != nullptr && may_be_short(file, table);
  seal_present(table.rows);
}

void forget_rows(StoredTable& table) {
  table.rows.for_each_partition([](Partition& partition) {
    partition.close(PartitionGuard(partition));
    partition.set_absent(false);
  });
  LoadState& loading = table.loading;
  if (loading.load_plans != nullptr)
    table.account.release(std::exchange(loading.load_plans, nullptr));
  loading.partitions = loading.rows = loading.first = 0;
  loading.unsorted_end = 0;
}

void open_under_gates(const TableFile& file, StoredTable& table, Mirror* mirror, Xid horizon) {
  in_new_context("mmrel open", [&] { read_rows(file, table, mirror, horizon); });
  table.mirror = mirror;
  table.open_state = OpenState::kRows;
}

void open_under_sort_gate(const TableFile& file, StoredTable& table, Xid horizon) {
  Mirror* mirror = nullptr;
  if (!RecoveryInProgress()) {
    open_file(file, table);
  } else if ((mirror = table.account.create<Mirror>(Urgency::kEssential, table.rows)) == nullptr) {
    fail_out_of_memory(NameStr(file.table_name));
  }
  on_failure(
      [&] {
        table.loading.load_gate.hold([&] { open_under_gates(file, table, mirror, horizon); });
      },
      [&] {
        forget_rows(table);
        if (mirror != nullptr) table.account.destroy(mirror);
      });
}

// For batches whose transactions are all known to be over.
class FinalOutcomes final : public OutcomeSource {
  Outcome outcome_of(Xid xid) override {
    return TransactionIdDidCommit(xid) ? Outcome::kOld : Outcome::kAborted;
  }
};

}  // namespace

void open_file(const TableFile& file, StoredTable& table) {
  assert(table.sort_gate.is_held());
  // The recovery processor has no lock on the relation, so only the gate keeps truncations out.
  file.close();
  if (table.open_state != OpenState::kClosed && table.mirror == nullptr) return;
  in_new_context("mmrel open", [&] {
    Loader loader(file, table);
    loader.read_directory();
    find_free_pages(loader, find_tails(file, loader, table), table);
    table.backlog.describe(loader.directory);
    if (Mirror* mirror = table.mirror) {
      seal_present(table.rows);
      const Vector<bool> unopened = find_unopened(table.rows, loader);
      reopen_kept_partitions(file, table, unopened);
      vacate_dropped_partitions(table, loader, unopened);
      table.mirror = nullptr;
      table.account.destroy(mirror);
    } else {
      table.open_state = OpenState::kFile;
    }
  });
}

void open_rows(const TableFile& file, StoredTable& table, Xid horizon) {
  table.sort_gate.hold([&] {
    if (table.open_state == OpenState::kRows) return;
    with_progress(table.load_progress, [&] { open_under_sort_gate(file, table, horizon); });
  });
}

// The new load plans need the log only up to unsorted_end, because no later batch names an absent
// partition.
void follow_root(const TableFile& file, StoredTable& table) {
  assert(table.sort_gate.is_held() && table.loading.load_gate.is_held());
  assert(table.mirror != nullptr);
  Loader loader(file, table);
  const PageHead& root = loader.reader.root().head;
  const bool is_switched = std::exchange(table.space.root, root).generation != root.generation;
  if (table.space.may_be_short) table.space.may_be_short = may_be_short(file, table);
  if (!is_switched || table.loading.load_plans == nullptr) return;
  loader.read_directory();
  // The entries that the primary has dropped were of empty partitions, which may be absent here.
  loader.directory.resize(std::max(loader.directory.size(), table.loading.load_plans->size()));
  FinalOutcomes outcomes;
  FileLog log(loader.reader, all_ending_at(table.loading.unsorted_end));
  set_load_plans(file, table, loader.directory,
                 sort_log_prefix(log, loader, outcomes, SIZE_MAX, UINT64_MAX));
}

}  // namespace mmrel
