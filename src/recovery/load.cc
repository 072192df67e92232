#include "mmrel/recovery/load.h"

#include "mmrel/log/replay.h"
#include "mmrel/recovery/crash_points.h"
#include "mmrel/recovery/outcomes.h"

namespace mmrel {
namespace {

PartitionId id_of(size_t partition) { return static_cast<PartitionId>(partition); }

// A file's directory, and the means to replay what it names. The caller provides a memory
// context for it.
class Loader {
 public:
  Loader(const TableFile& file, Segment& rows, Mirror* mirror = nullptr)
      : memory(memory_in(CurrentMemoryContext)),
        reader(file),
        directory(memory),
        directory_pages(memory),
        replay(mirror != nullptr ? mirror->replay
                                 : own_replay.emplace(rows, Urgency::kWithinLimit, memory)),
        rows_(rows),
        bytes_(memory) {}

  void read_directory() { reader.read_directory(directory, directory_pages); }

  void replay_stored(size_t partition, std::span<const Extent> extents, Bytes unsorted = {}) {
    reader.replay(replay, id_of(partition), extents, unsorted, bytes_);
  }

  void replay_stored(size_t partition) {
    const Vector<Extent>& extents = directory[partition].extents;
    replay_stored(partition, {extents.data(), extents.size()});
    if (Partition* replayed = rows_.find(id_of(partition))) {
      replayed->note_inserts_before(directory[partition].inserts_end);
    }
  }

  void replay_all_stored() {
    for (size_t number = 0; number < directory.size(); number++) {
      report_progress(Activity::kLoadingPartitions, number, directory.size());
      replay_stored(number);
    }
  }

  void replay_log(Xid horizon, uint64_t end) {
    ServerOutcomes outcomes(horizon);
    const uint64_t first = reader.root().sorted_sequence;
    reader.for_each_batch([&](const Batch& batch) {
      report_progress(Activity::kReplayingLog,
                      batch.head.sequence - std::min(first, batch.head.sequence), end - first);
      return batch.head.sequence < end ? replay.apply_batch(batch, outcomes) : Fault{};
    });
  }

  LocalMemory memory;
  FileReader reader;
  Directory directory;
  Vector<PageNumber> directory_pages;
  std::optional<Replay> own_replay;  // a mirror brings one that outlasts the load
  Replay& replay;

 private:
  Segment& rows_;
  Vector<std::byte> bytes_;
};

void close_partition(Partition& partition) { partition.close(PartitionGuard(partition)); }

void finish_present(Segment& rows) {
  rows.for_each_partition([](Partition& partition) {
    if (!partition.absent()) finish_replay(partition);
  });
}

void load_everything(Loader& loader, StoredTable& table, Xid horizon) {
  on_failure(
      [&] {
        loader.replay_all_stored();
        loader.replay_log(horizon, end_of_log(table));
      },
      [&] { table.rows.for_each_partition(close_partition); });
}

// A release that wrote version 1 did not tell standbys what it pruned.
void refuse_if_unannounced(const TableFile& file, const RootPage& root) {
  if (root.head.version >= kFirstVersionWithNotices || root.logs[0] == PageNumber::kNone) return;
  ereport(
      ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
      errmsg("cannot read mmrel table \"%s\" during recovery", NameStr(file.table_name)),
      errdetail("Its file is of format version %u.", root.head.version),
      errhint("Install this release of mmrel on the primary, and call mmrel.checkpoint there."));
}

// The startup process writes a page and then waits for a gate: the sort gate after the root, so
// that no page is used again meanwhile, and the load gate after the log. So every transaction that
// a batch up to the end depends on has its outcome already.
void open_mirror(const TableFile& file, StoredTable& table, Xid horizon) {
  auto* mirror = table.account.create<Mirror>(Urgency::kEssential, table.rows);
  if (mirror == nullptr) fail_out_of_memory(NameStr(file.table_name));
  const auto load = [&] {
    Loader loader(file, table.rows, mirror);
    refuse_if_unannounced(file, loader.reader.root());
    mirror->version = loader.reader.root().head.version;
    loader.read_directory();
    loader.replay_all_stored();
    table.demand.load_gate.hold([&] {
      mirror->next_sequence =
          loader.reader.for_each_batch([](const Batch& /*batch*/) { return Fault{}; });
      loader.replay_log(horizon, mirror->next_sequence);
      table.mirror = mirror;
      table.openness = Openness::kRows;
    });
  };
  on_failure([&] { in_new_context("mmrel open", load); },
             [&] {
               table.rows.for_each_partition(close_partition);
               table.account.destroy(mirror);
             });
}

// False if the log cannot be sorted to its end.
bool leave_absent(const TableFile& file, Loader& loader, StoredTable& table, Xid horizon) {
  if (table.backlog.log_bytes > table.backlog.pass_limit()) return false;
  ServerOutcomes outcomes(horizon);
  Directory& directory = loader.directory;
  Sorter sorter(loader.reader.root().sorted_sequence, directory.size(), outcomes, loader.memory);
  loader.reader.follow(loader.reader.root().logs[0], PageKind::kLog,
                       [&](PageNumber page, Bytes body) {
                         if (const Fault fault = sorter.add_page(body)) file.fail(page, fault);
                         return !sorter.blocker();
                       });
  if (sorter.blocker()) return false;

  directory.count_in(sorter, seconds_now());
  if (directory.size() == 0) return true;
  Demand& demand = table.demand;
  if (table.rows.extend_to(id_of(directory.size() - 1), Urgency::kWithinLimit) == nullptr ||
      (demand.recipes = Recipes::create(table.account, directory, &sorter)) == nullptr) {
    fail_out_of_memory(NameStr(file.table_name));
  }
  demand.unsorted_end = sorter.log_bytes() > 0 ? sorter.next_sequence() : 0;
  demand.unsorted_horizon = horizon;
  for (size_t number = 0; number < directory.size(); number++) {
    table.rows.partition(id_of(number)).set_absent(true);
    table.rows.partition(id_of(number)).note_inserts_before(directory[number].inserts_end);
    demand.rows += directory[number].rows;
    demand.heat += directory[number].changes;
  }
  demand.partitions = directory.size();
  return true;
}

// The caller holds the load gate.
void recover_partition(Loader& loader, StoredTable& table, size_t number) {
  Demand& demand = table.demand;
  Partition& partition = table.rows.partition(id_of(number));
  const Recipes::Recipe& recipe = (*demand.recipes)[number];
  on_failure([&] { loader.replay_stored(number, recipe.extents, recipe.unsorted); },
             [&] { close_partition(partition); });
  reach(CrashPoint::kPartitionReplayed);
  finish_replay(partition);

  demand.rows -= std::min<size_t>(demand.rows, recipe.rows);
  while (demand.first < demand.recipes->size() &&
         !table.rows.partition(id_of(demand.first)).absent())
    demand.first++;
  if (--demand.partitions == 0) table.account.release(std::exchange(demand.recipes, nullptr));
}

// The system reads ahead by itself, and further, for a scan that goes on where it left off.
void read_ahead(const TableFile& file, StoredTable& table, std::span<const PartitionId> partitions,
                LocalMemory memory) {
  Demand& demand = table.demand;
  const auto position = static_cast<size_t>(demand.sweep_position);
  Vector<size_t> pages(memory);
  for (const PartitionId id : partitions) {
    if (!table.rows.partition(id).absent()) continue;
    const std::span<const Extent> extents = (*demand.recipes)[index_of(id)].extents;
    for (const Extent& extent : extents) pages.push_back(static_cast<size_t>(extent.page));
    if (!extents.empty()) demand.sweep_position = extents.front().page;
  }
  std::sort(pages.begin(), pages.end());
  pages.erase(std::unique(pages.begin(), pages.end()), pages.end());
  const bool goes_on = partitions.size() == 1 && !pages.empty() &&
                       pages.front() - position <= kFrameSize / BLCKSZ + 1;
  for (size_t first = 0, end = 0; first < pages.size(); first = end) {
    for (end = first + 1; end < pages.size() && pages[end] == pages[end - 1] + 1;) end++;
    if (!goes_on) file.read_ahead(static_cast<PageNumber>(pages[first]), end - first);
    demand.reads++;
  }
  demand.pages_read += pages.size();
}

// Returns the pages of the log.
Vector<PageNumber> find_tail(const TableFile& file, Loader& loader, StoredTable& table) {
  const RootPage& root = loader.reader.root();
  Vector<PageNumber> pages(loader.memory);
  size_t unsorted = 0;
  const auto count = [&](const Batch& batch) {
    unsorted += sizeof(BatchHead) + batch.records.size();
    return Fault{};
  };
  const uint64_t next_sequence = loader.reader.for_each_batch(count, &pages);
  table.tail.page = pages.empty() ? PageNumber::kRoot : pages.back();
  if (next_sequence < root.sorted_sequence) file.fail(table.tail.page, "The log ends too soon.");
  table.tail.next_sequence = next_sequence;
  table.tail.root = root.head;
  table.backlog.log_bytes = unsorted;
  table.backlog.log_since = table.backlog.neglected_since = seconds_now();
  return pages;
}

}  // namespace

void open_file(const TableFile& file, StoredTable& table) {
  if (table.openness != Openness::kClosed && table.mirror == nullptr) return;
  in_new_context("mmrel open", [&] {
    Loader loader(file, table.rows);
    loader.read_directory();
    const Vector<PageNumber> log_pages = find_tail(file, loader, table);

    Vector<uint32_t> in_use = loader.directory.bytes_by_page(loader.reader.page_count());
    for (const auto* pages : {&log_pages, &std::as_const(loader.directory_pages)}) {
      for (const PageNumber page : *pages) in_use[static_cast<size_t>(page)] = 1;
    }
    Vector<PageNumber> unreached(loader.memory);
    for (size_t page = 1; page < in_use.size(); page++) {
      if (in_use[page] == 0) unreached.push_back(static_cast<PageNumber>(page));
    }
    table.tail.free_pages.add(table.account, {unreached.data(), unreached.size()});
    table.backlog.describe(loader.directory);
    if (Mirror* mirror = table.mirror) {
      finish_present(table.rows);
      table.account.destroy(mirror);
      table.mirror = nullptr;
    } else {
      table.openness = Openness::kFile;
    }
  });
}

void open_rows(const TableFile& file, StoredTable& table, Xid horizon) {
  const auto open = [&] {
    if (RecoveryInProgress()) return open_mirror(file, table, horizon);
    open_file(file, table);
    in_new_context("mmrel open", [&] {
      Loader loader(file, table.rows);
      loader.read_directory();
      if (!leave_absent(file, loader, table, horizon)) load_everything(loader, table, horizon);
      finish_present(table.rows);
      table.openness = Openness::kRows;
    });
  };
  table.sort_gate.hold([&] {
    if (table.openness != Openness::kRows) with_progress(table.load_progress, open);
  });
}

void recover_next(const TableFile& file, StoredTable& table, size_t count,
                  bool (*go_on)(const StoredTable&)) {
  in_new_context("mmrel load", [&] {
    Loader loader(file, table.rows);
    while (count-- > 0 && table.demand.partitions > 0) {
      recover_partition(loader, table, table.demand.first);
      if (!go_on(table)) break;
    }
  });
}

void recover_requested(const TableFile& file, StoredTable& table,
                       std::span<const PartitionId> partitions) {
  if (table.demand.partitions == 0) return;
  in_new_context("mmrel load", [&] {
    Loader loader(file, table.rows);
    read_ahead(file, table, partitions, loader.memory);
    for (const PartitionId id : partitions) {
      if (!table.rows.partition(id).absent()) continue;
      recover_partition(loader, table, index_of(id));
      table.demand.requested_partitions++;
    }
  });
}

void rebuild_partition(const TableFile& file, StoredTable& table, Partition& partition,
                       Xid horizon) {
  table.sort_gate.hold([&] {
    in_new_context("mmrel rebuild", [&] {
      Loader loader(file, table.rows);
      loader.read_directory();
      loader.replay.restrict_to(partition.id());
      partition.abandon(PartitionGuard(partition));
      if (index_of(partition.id()) < loader.directory.size())
        loader.replay_stored(index_of(partition.id()));
      loader.replay_log(horizon, end_of_log(table));
      finish_replay(partition);
    });
  });
}

}  // namespace mmrel
