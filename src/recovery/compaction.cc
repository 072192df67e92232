#include "mmrel/recovery/compaction.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/pg/tid.h"
#include "mmrel/recovery/append.h"
#include "mmrel/recovery/file_log.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/pass.h"

extern "C" {
#include "catalog/storage.h"
}

namespace mmrel {
namespace {

// One more than the highest page in use.
size_t end_in_use(FileSpace& space) {
  space.lock.acquire();
  const size_t end = space.first_unused = space.free_pages.drop_last(space.first_unused);
  space.lock.release();
  return end;
}

// One more than the last partition that the unsorted batches name, from number `first` on.
size_t partitions_in_log(const TableFile& file, const StoredTable& table, uint64_t first) {
  const uint64_t end = end_of_log(table);
  FileReader reader(file);
  size_t count = 0;
  FileLog(reader, all_ending_at(end)).for_each_batch([&](const Batch& batch) {
    if (batch.head.sequence < first) return Fault{};
    return for_each_record(batch.records, [&](const Record& record) {
      if (!is_table_wide(record.kind))
        count = std::max<size_t>(count, (record.row >> kSlotBits) + 1);
      return Fault{};
    });
  });
  return count;
}

}  // namespace

size_t pages_for_tids(const StoredTable& table) {
  return table.rows.occupied_end() * kBlocksPerPartition;
}

// A file must also cover the partitions of its directory, since they are not vacant after a
// restart.
size_t pages_to_keep(StoredTable& table) {
  assert(table.sort_gate.is_held() && table.open_state == OpenState::kRows);
  return std::max({end_in_use(table.space), pages_for_tids(table),
                   table.backlog.partitions * kBlocksPerPartition});
}

bool compact_file(Relation relation, StoredTable& table) {
  const TableFile file = TableFile::of(relation);
  open_file(file, table);
  const size_t before = pages_to_keep(table);
  const size_t goal = std::max(table.space.used_count(), pages_for_tids(table));
  if (before <= goal) return false;
  const size_t entries = table.backlog.partitions;
  for (size_t strand = 0; strand < kMaxStrands; strand++) {
    const PageNumber tail = racy_load(table.log.tails[strand].page);
    if (tail != PageNumber::kNone && static_cast<size_t>(tail) >= goal)
      renew_tail(file, table, strand);
  }
  // The horizon is taken last, so that it lets the pass leave the old tails behind.
  run_compacting_pass(file, table, horizon_of(relation), goal);
  return pages_to_keep(table) < before || table.backlog.partitions < entries;
}

// The WAL has the root that freed these pages before it has the truncation.
void truncate_file(Relation relation, StoredTable& table) {
  assert(CheckRelationLockedByMe(relation, AccessExclusiveLock, false));
  FileSpace& space = table.space;
  const size_t pages = pages_to_keep(table);
  if (pages >= racy_load(space.file_end)) return;
  reach(TestPoint::kTruncationBegun);
  RelationTruncate(relation, static_cast<BlockNumber>(pages));
  reach(TestPoint::kFileTruncated);
  space.lock.acquire();
  space.file_end = pages;
  space.logged_end = std::min(space.logged_end, pages);
  space.lock.release();
}

// No index names a slot of a vacant partition, so after a restart it need not be sealed. Its next
// use begins with an open record, and the log has all the records of its last use by now. That is
// why the log's end is read after the segment's.
void drop_vacant_entries(const TableFile& file, const StoredTable& table, uint64_t sorted,
                         Directory& directory) {
  const size_t occupied = table.rows.occupied_end();
  if (occupied >= directory.size()) return;
  const size_t count = std::max(occupied, partitions_in_log(file, table, sorted));
  if (count < directory.size()) directory.resize(count);
}

// A copy of a log page only holds adopted records, and no strand links to it. It keeps the strand's
// number all the same, by which a standby knows that it has applied these batches.
void move_pages_down(FileReader& reader, PassPages& pages, size_t first, size_t most,
                     Directory& directory) {
  const LocalMemory memory = memory_in(CurrentMemoryContext);
  const Vector<uint32_t> used = directory.bytes_by_page(reader.file().page_count());
  Vector<PageNumber> moved_to(used.size(), PageNumber::kNone, memory);
  for (size_t page = used.size(); page-- > first && most > 0;) {
    if (used[page] == 0) continue;
    const std::optional<PageNumber> lower = pages.take_below(page);
    if (!lower) break;
    const auto [head, body] = reader.read_stored_page(static_cast<PageNumber>(page));
    pages.write(*lower, head.kind, PageNumber::kNone, body, head.strand);
    reach(TestPoint::kPageMoved);
    moved_to[page] = *lower;
    most--;
  }
  for (DirectoryEntry& entry : directory) {
    for (Extent& extent : entry.extents) {
      const PageNumber lower = moved_to[static_cast<size_t>(extent.page)];
      if (lower != PageNumber::kNone) extent.page = lower;
    }
  }
}

}  // namespace mmrel
