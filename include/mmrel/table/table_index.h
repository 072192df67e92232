// What all backends share of one native index: its entries, and how complete they are.
#pragma once

#include "mmrel/index/row_index.h"
#include "mmrel/pg/gate.h"
#include "mmrel/pg/progress.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/recovery/order_file.h"
#include "mmrel/storage/row_set.h"
#include "mmrel/table/file_key.h"

namespace mmrel {

class Table;

// Unlike an address or an OID, a serial is never used for a second index.
enum class IndexSerial : uint64_t {};

// What an index's entries were last built from.
enum class BuildSource : uint8_t { kRows, kSavedOrder, kRecycled };

// What decides when an index's order is saved next.
struct SaveSchedule {
  std::atomic<bool> is_saved{false};
  // The table's Backlog::turnover, as far as the saved order reflects it.
  std::atomic<uint64_t> turnover{0};
  std::atomic<Seconds> last_try{0};
  std::atomic<uint32_t> failures{0};
};

// How far the saved order has been merged into a partly loaded index.
struct MergeState {
  std::optional<RowSet> rows_left;  // rows that lack an entry; empty until the first step
  size_t next_block = 0;
  bool is_inside_step = false;  // still set after an error has left a step half done
};

// On a standby, the replayed rows that belong in an index. The table's sweep lock guards the list.
struct ReplayedRows {
  Vector<RowId> rows{arena_memory()};
  // The rows before this position have been added to the index.
  size_t indexed_count = 0;
  // Whether any row has yet to be added. Can be read without the lock.
  std::atomic<bool> has_unindexed{false};
};

struct TableIndex {
  TableIndex(IndexKey index, const ColumnSet& used, Table& of, const KeySource& source,
             Structure structure, KeyMoveCallback key_move_callback);

  Table& table;
  IndexKey key;
  IndexSerial serial{};
  ColumnSet columns;  // every column that the key or the predicate depends on
  bool built = false;
  TableIndex* next = nullptr;
  // Processes that use the index without a lock on it (IndexList::for_each_pinned).
  std::atomic<uint32_t> pins{0};

  // A partly loaded index is sure to have entries in memory only for the rows that are newer than
  // `order`. The other entries are in `order`. Once they are merged in, the index stays fully
  // loaded.
  std::atomic<bool> is_partly_loaded{false};
  SavedOrder order{};

  // Held to add the entries of `order` or of `replayed`. It is taken under the index's entries lock
  // (access/index/entries_lock.h), so only members of the holder's own parallel query wait here.
  // The deadlock detector counts those members and the holder as one process anyway.
  Gate merge_gate{"MmrelIndexMerge", LockRank::kIndexGate};
  std::atomic<bool> is_merging{false};
  MergeState merge;           // under the gate
  Seconds next_merge_at = 0;  // used only by the recovery processor
  ReplayedRows replayed;

  Progress progress;
  SaveSchedule save_schedule;
  // For mmrel.indexes.
  std::atomic<BuildSource> built_from{BuildSource::kRows};
  size_t patched_rows = 0;
  size_t translation_bytes = 0;

  RowIndex entries;
};

}  // namespace mmrel
