// What all processes share of a table's file, and the rows that are its image in memory.
//
// A table opens in three steps, none of which is taken before it is needed: its file, which is
// enough to sort the log; its rows, all absent at first; and then each partition.
//
// Order: the sort gate, the load gate, the tail lock, buffer locks.
#pragma once

#include "mmrel/log/checkpoint_policy.h"
#include "mmrel/log/log_buffer.h"
#include "mmrel/log/recipes.h"
#include "mmrel/log/replay.h"
#include "mmrel/pg/gate.h"
#include "mmrel/pg/progress.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/recovery/table_file.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// The pages that the root does not reach.
class FreePages {
 public:
  void release(Account& account);
  size_t size() const { return racy_load(size_); }

  // The lowest.
  std::optional<PageNumber> take();
  // If memory is too full for the list, the pages are lost until a restart.
  void add(Account& account, std::span<const PageNumber> pages);

 private:
  PageNumber* pages_ = nullptr;  // descending
  size_t size_ = 0;
};

// Where the log ends.
struct LogTail {
  LogTail() { initialize_lock(lock); }

  // Needs no lock, and is then only about right.
  size_t free_count() const {
    const size_t first = racy_load(first_unused);
    return free_pages.size() + std::max(racy_load(file_end), first) - first;
  }

  // Guards the rest, and the extension of the file.
  LWLock lock;
  PageNumber page = PageNumber::kRoot;  // the root, while the log is empty
  uint64_t next_sequence = 0;
  PageHead root{};
  FreePages free_pages;
  // The pages from this one to the end of the file are free too.
  size_t first_unused = 0;
  size_t file_end = 0;
  // The WAL is known to give the file this many pages.
  size_t logged_end = 0;
  // The transactions with a batch in the log that were running when the file was opened, the newest
  // first. They were prepared, or had copied the file. Under the sort gate, until a restart is
  // logged.
  Vector<Xid> inherited{arena_memory()};
};

// What tells when the log is to be sorted next. These are read without a lock.
struct Backlog {
  // Sorting rewrites the directory, so it waits for a share of the table.
  size_t worth_sorting() const;
  // What one pass takes on, and so holds in local memory.
  size_t pass_limit() const;
  // Whether a pass with this horizon would stop where the last one did.
  bool is_blocked(Xid horizon) const {
    const Xid xid = blocker;
    return TransactionIdIsValid(xid) && !precedes(xid, horizon);
  }
  // Takes over the figures of a directory that is, or has just become, the file's.
  void describe(const Directory& directory);

  std::atomic<size_t> log_bytes{0};
  std::atomic<Seconds> log_since{0};
  std::atomic<size_t> sorted_rows{0};
  // Of all passes since the file was opened. It tells how much of a saved order is out of date.
  std::atomic<uint64_t> turnover{0};
  std::atomic<size_t> image_bytes{0};
  std::atomic<size_t> bin_bytes{0};
  std::atomic<Seconds> oldest_bin{0};  // 0 if there is none that can age

  // The last pass stopped at this transaction's batch, or left checkpoints for the next.
  std::atomic<Xid> blocker{InvalidTransactionId};
  std::atomic<bool> has_checkpoints_left{false};
  // Since when the recovery processor has owed the table a pass.
  std::atomic<Seconds> neglected_since{0};

  std::atomic<uint64_t> checkpoints[kCheckpointCauses] = {};
};

// The partitions that are absent.
struct Demand {
  Gate load_gate{"MmrelLoad"};
  // Under the load gate. Null when no partition is absent.
  Recipes* recipes = nullptr;
  // While the recipes hold records: where those end in the log, and the horizon that they were old
  // under.
  // Under the sort gate.
  uint64_t unsorted_end = 0;
  Xid unsorted_horizon = InvalidTransactionId;

  std::atomic<size_t> partitions{0};
  std::atomic<size_t> rows{0};
  std::atomic<size_t> first{0};  // none before this one
  // How much the table was changed before the restart, and is asked for since.
  std::atomic<uint64_t> heat{0};
  // The table has been unloaded on purpose, so only what statements ask for is recovered.
  std::atomic<bool> only_on_request{false};
  // A statement has begun to open it all the same, and may have been cancelled.
  std::atomic<bool> is_wanted{false};

  // Where the last partition that was recovered on request begins. Under the load gate.
  PageNumber sweep_position = PageNumber::kRoot;
  // For requests: a read is of adjacent pages.
  std::atomic<uint64_t> requested_partitions{0};
  std::atomic<uint64_t> reads{0};
  std::atomic<uint64_t> pages_read{0};
};

// What a standby keeps of a table in memory, so that the startup process can go on applying its
// log. No partition is listed as having room, and the tail has only the root and the next sequence.
struct Mirror {
  explicit Mirror(Segment& rows) : replay(rows, Urgency::kWithinLimit, arena_memory()) {}

  Replay replay;
};

enum class Openness : uint8_t { kClosed, kFile, kRows };

struct StoredTable {
  explicit StoredTable(Arena& arena) : account(arena), rows(account) {}
  ~StoredTable();
  StoredTable(const StoredTable&) = delete;
  StoredTable& operator=(const StoredTable&) = delete;

  bool is_loaded() const { return openness == Openness::kRows && demand.partitions == 0; }
  // For a file that is open.
  uint64_t file_id() const { return racy_load(tail.root.file_id); }

  Account account;
  Segment rows;
  Progress load_progress;
  LogTail tail;
  Backlog backlog;
  Demand demand;

  // Held to open the table, and for a pass. The root changes only under both gates.
  Gate sort_gate{"MmrelSort"};
  std::atomic<Openness> openness{Openness::kClosed};
  // Set under both gates, and until the file is opened after a promotion.
  std::atomic<Mirror*> mirror{nullptr};
  // False for a temporary file, and for one that its transaction may yet take back.
  std::atomic<bool> lasting{false};
  // The table is about to be freed, so a pass had better give up.
  std::atomic<bool> doomed{false};
};

Seconds seconds_now();

// The sequence number of the next batch. The file is open.
uint64_t end_of_log(StoredTable& table);

// A page to be written from scratch: a free one, or a new one. The caller holds the tail lock.
PageNumber take_page(const TableFile& file, LogTail& tail);

// Gives an open file a page for each block that the TIDs of this many partitions can name, here and
// wherever the WAL is replayed. The server and its tools take the file's size for the range of
// TIDs.
void cover_partitions(const TableFile& file, StoredTable& table, size_t partitions);

// Marks an open file as one of the present format, before it gets records that only this has. The
// caller holds the sort gate.
void raise_format_version(const TableFile& file, StoredTable& table);

// Empties `records` into the log of an open file. `newest_xid` is the newest of their authors.
// Returns true if that is a reason to wake the recovery processor.
bool append_log(const TableFile& file, StoredTable& table, LogBuffer& records, Xid newest_xid);

}  // namespace mmrel
