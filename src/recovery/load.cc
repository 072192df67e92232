#include "mmrel/recovery/load.h"

#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/file_log.h"
#include "mmrel/recovery/loader.h"
#include "mmrel/recovery/outcomes.h"

namespace mmrel {

namespace {

// Prefetches the partitions' pages. A request that continues where the last one ended is left to
// the kernel's own read-ahead, which reads further.
void read_ahead(const TableFile& file, StoredTable& table, std::span<const PartitionId> partitions,
                LocalMemory memory) {
  LoadState& loading = table.loading;
  const auto position = static_cast<size_t>(loading.sweep_position);
  Vector<size_t> pages(memory);
  for (const PartitionId id : partitions) {
    if (!table.rows.partition(id).absent()) continue;
    const std::span<const Extent> extents = (*loading.load_plans)[index_of(id)].extents;
    for (const Extent& extent : extents) pages.push_back(static_cast<size_t>(extent.page));
    if (!extents.empty()) loading.sweep_position = extents.front().page;
  }
  std::sort(pages.begin(), pages.end());
  pages.erase(std::unique(pages.begin(), pages.end()), pages.end());
  const bool is_sequential = partitions.size() == 1 && !pages.empty() &&
                             pages.front() - position <= kFrameSize / BLCKSZ + 1;
  for (size_t first = 0, end = 0; first < pages.size(); first = end) {
    for (end = first + 1; end < pages.size() && pages[end] == pages[end - 1] + 1;) end++;
    if (!is_sequential) file.read_ahead(static_cast<PageNumber>(pages[first]), end - first);
    loading.reads++;
  }
  loading.pages_read += pages.size();
}

}  // namespace

Loader::Loader(const TableFile& file, StoredTable& table, Mirror* mirror)
    : memory(memory_in(CurrentMemoryContext)),
      reader(file),
      directory(memory),
      directory_pages(memory),
      replay(mirror != nullptr ? mirror->replay
                               : own_replay.emplace(table.rows, Urgency::kWithinLimit, memory)),
      table_(table),
      bytes_(memory) {}

void Loader::recover_and(Partition& partition, void (*finish)(const PartitionGuard&)) {
  LoadState& loading = table_.loading;
  assert(loading.load_gate.is_held());
  assert(partition.absent() && loading.partitions > 0 && loading.load_plans != nullptr);
  const LoadPlans::LoadPlan& plan = (*loading.load_plans)[index_of(partition.id())];
  on_failure([&] { replay_stored(partition.id(), plan.extents, plan.unsorted); },
             [&] { partition.close(PartitionGuard(partition)); });
  reach(TestPoint::kPartitionReplayed);
  {
    const PartitionGuard guard(partition);
    partition.note_replayed(guard);
    partition.set_absent(false);
    if (finish != nullptr) finish(guard);
    partition.squeeze(guard);
  }

  loading.rows -= std::min<size_t>(loading.rows, plan.rows);
  while (loading.first < loading.load_plans->size() &&
         !table_.rows.partition(static_cast<PartitionId>(loading.first.load())).absent()) {
    loading.first++;
  }
  if (--loading.partitions == 0) table_.account.release(std::exchange(loading.load_plans, nullptr));
}

void recover_next(const TableFile& file, StoredTable& table, size_t count,
                  bool (*go_on)(const StoredTable&)) {
  assert(table.loading.load_gate.is_held());
  in_new_context("mmrel load", [&] {
    Loader loader(file, table);
    while (count-- > 0 && table.loading.partitions > 0) {
      loader.recover_sealed(
          table.rows.partition(static_cast<PartitionId>(table.loading.first.load())));
      if (!go_on(table)) break;
    }
  });
}

void recover_requested(const TableFile& file, StoredTable& table,
                       std::span<const PartitionId> partitions) {
  assert(table.loading.load_gate.is_held());
  if (table.loading.partitions == 0) return;
  in_new_context("mmrel load", [&] {
    Loader loader(file, table);
    read_ahead(file, table, partitions, loader.memory);
    for (const PartitionId id : partitions) {
      if (!table.rows.partition(id).absent()) continue;
      loader.recover_sealed(table.rows.partition(id));
      table.loading.requested_partitions++;
    }
  });
}

void rebuild_partition(const TableFile& file, StoredTable& table, Partition& partition,
                       Xid horizon) {
  table.sort_gate.hold([&] {
    in_new_context("mmrel rebuild", [&] {
      Loader loader(file, table);
      loader.read_directory();
      loader.replay.restrict_to(partition.id());
      partition.abandon(PartitionGuard(partition));
      if (index_of(partition.id()) < loader.directory.size()) {
        const DirectoryEntry& entry = loader.directory[index_of(partition.id())];
        loader.replay_stored(partition.id(), {entry.extents.data(), entry.extents.size()});
        partition.note_inserts_before(entry.inserts_end);
      }
      partition.note_replayed(PartitionGuard(partition));

      ServerOutcomes outcomes(horizon);
      FileLog(loader.reader).for_each_batch([&](const Batch& batch) {
        return loader.replay.apply_batch(batch, outcomes);
      });
      finish_replay(PartitionGuard(partition));
    });
  });
}

}  // namespace mmrel
