// What all processes share of a table's file, and the rows that are its image in memory.
//
// A table opens in three steps, none of which is taken before it is needed: its file, which is
// enough to sort the log; its rows, all absent at first; and then each partition.
#pragma once

#include <numeric>

#include "mmrel/log/checkpoint_policy.h"
#include "mmrel/log/load_plans.h"
#include "mmrel/log/log_buffer.h"
#include "mmrel/log/replay.h"
#include "mmrel/pg/gate.h"
#include "mmrel/pg/lightweight_lock.h"
#include "mmrel/pg/progress.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/recovery/table_file.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// The free pages of a file: those that cannot be reached from the root.
class FreePages {
 public:
  void release(Account& account);
  size_t size() const { return racy_load(size_); }

  // Takes the lowest page, if it is below `end`.
  std::optional<PageNumber> take(size_t end = SIZE_MAX);
  // Forgets the run of pages that ends just before `end`, and returns where it begins.
  size_t drop_last(size_t end);
  // If memory is too full for the list, the pages are lost until a restart.
  void add(Account& account, std::span<const PageNumber> pages);

 private:
  PageNumber* pages_ = nullptr;  // descending
  size_t size_ = 0;
};

// The pages of a file that are not in use.
struct FileSpace {
  // These can be called without the lock, and are then approximate.
  size_t used_count() const {
    const size_t first = racy_load(first_unused);
    return first - std::min(first, free_pages.size());
  }
  size_t free_count() const {
    const size_t first = racy_load(first_unused);
    return free_pages.size() + std::max(racy_load(file_end), first) - first;
  }

  // Guards the other members, and the extension of the file.
  LightweightLock lock{LockRank::kFileSpace};
  // The head of the root, which new pages copy.
  PageHead root{};
  FreePages free_pages;
  // The pages from this one to the end of the file are free too.
  size_t first_unused = 0;
  size_t file_end = 0;
  // Replaying the WAL is known to give the file at least this many pages.
  size_t logged_end = 0;
  // When a page was last taken while more than half of the file was in use.
  Seconds crowded_at = 0;
  // On a standby: the file may be shorter than its TIDs need, since it is from before format 3.
  std::atomic<bool> may_be_short{false};
};

// Where one strand of the log ends.
struct LogTail {
  LightweightLock lock{LockRank::kLogTail};  // guards the other members
  PageNumber page = PageNumber::kNone;       // none until the strand is begun
  Buffer recent_buffer = InvalidBuffer;      // where the page was last seen
  // A page that is taken for the strand and not yet linked. If an append fails, the next uses it.
  PageNumber spare = PageNumber::kNone;
};

// The tails of a log, by strand. Strands are begun in order, and successive ones lie far enough
// apart to be in different cache lines. Padding would add a kilobyte to every table.
class LogTails {
 public:
  LogTail& operator[](size_t strand) { return tails_[strand * kStride % kMaxStrands]; }
  const LogTail& operator[](size_t strand) const { return tails_[strand * kStride % kMaxStrands]; }

 private:
  static constexpr size_t kStride = 3;
  static_assert(std::gcd(kStride, kMaxStrands) == 1);

  LogTail tails_[kMaxStrands];
};

// What the writers of a log share.
struct LogState {
  LogTails tails;
  // A writer takes a number only while it has the page for the batch locked, and cannot fail after
  // that. So whoever reads this first, and then the root and the pages, finds every earlier batch.
  std::atomic<uint64_t> next_sequence{0};
  // The transactions with a batch in the log that were running when the file was opened, the newest
  // first. They were prepared, or had copied the file. Guarded by the sort gate, and emptied when a
  // restart record is logged.
  Vector<Xid> running_at_open{arena_memory()};
};

// The figures that decide when the log is sorted next. They are read without a lock.
struct Backlog {
  // The size of log that is worth a pass. A pass rewrites the directory, so this grows with the
  // table.
  size_t worth_sorting() const;
  // The most bytes that one pass copies from the log, and so holds in local memory.
  size_t pass_limit() const;
  // Whether a pass with this horizon would stop where the last one did.
  bool is_blocked(Xid horizon) const {
    const Xid xid = blocker;
    return TransactionIdIsValid(xid) && !precedes(xid, horizon);
  }
  // Sets the figures from the file's current directory.
  void describe(const Directory& directory);

  std::atomic<size_t> log_bytes{0};
  std::atomic<Seconds> log_since{0};
  std::atomic<size_t> sorted_rows{0};
  // The number of the directory's entries, and of those up to the last one that has rows.
  std::atomic<size_t> partitions{0};
  std::atomic<size_t> filled_partitions{0};
  // The sum of Sorter::turnover over all passes since the file was opened. It tells how much of a
  // saved order is out of date.
  std::atomic<uint64_t> turnover{0};
  std::atomic<size_t> image_bytes{0};
  std::atomic<size_t> bin_bytes{0};
  std::atomic<Seconds> oldest_bin{0};  // 0 if there is none that can age

  // The transaction at whose batch the last pass stopped, if any.
  std::atomic<Xid> blocker{InvalidTransactionId};
  // Whether the last pass left checkpoints for the next.
  std::atomic<bool> has_checkpoints_left{false};
  // Since when a pass by the recovery processor has been due.
  std::atomic<Seconds> pass_due_since{0};

  std::atomic<uint64_t> checkpoints[kCheckpointCauses] = {};
};

// The state of loading a table's absent partitions.
struct LoadState {
  Gate load_gate{"MmrelLoad", LockRank::kLoadGate};
  // Under the load gate. Null when no partition is absent.
  LoadPlans* load_plans = nullptr;
  // If the load plans hold records from the unsorted log: the sequence number at which those
  // records end, and the horizon under which they counted as old. Guarded by the sort gate.
  uint64_t unsorted_end = 0;
  Xid unsorted_horizon = InvalidTransactionId;

  // The number of absent partitions, and of their rows.
  std::atomic<size_t> partitions{0};
  std::atomic<size_t> rows{0};
  std::atomic<size_t> first{0};  // no partition before this one is absent
  // The table's priority for loading: how much it was changed before the restart, and how often
  // statements have waited for it since.
  std::atomic<uint64_t> heat{0};
  // The table has been unloaded on purpose, so only what statements ask for is recovered.
  std::atomic<bool> only_on_request{false};
  // A statement has begun to open the table, and may have been cancelled. The recovery processor
  // then opens it, even if only_on_request is set.
  std::atomic<bool> is_wanted{false};

  // The first page of the last partition that was recovered on request. Under the load gate.
  PageNumber sweep_position = PageNumber::kRoot;
  // Statistics of requests. One read covers a run of adjacent pages.
  std::atomic<uint64_t> requested_partitions{0};
  std::atomic<uint64_t> reads{0};
  std::atomic<uint64_t> pages_read{0};
};

// What a standby keeps of a table in memory, so that the startup process can go on applying its
// log. No partition is listed as having room, and the table knows no tails and no free pages.
struct Mirror {
  explicit Mirror(Segment& rows) : replay(rows, Urgency::kWithinLimit, arena_memory()) {}

  Replay replay;
  // How far each strand has been applied. Batches arrive in the order of the WAL, which between
  // strands may differ from that of their numbers. Guarded by the load gate.
  StrandEnds applied{};
};

enum class OpenState : uint8_t { kClosed, kFile, kRows };

struct StoredTable {
  explicit StoredTable(Arena& arena) : account(arena), rows(account) {}
  ~StoredTable();
  StoredTable(const StoredTable&) = delete;
  StoredTable& operator=(const StoredTable&) = delete;

  bool is_loaded() const { return open_state == OpenState::kRows && loading.partitions == 0; }
  // The file must be open.
  uint64_t file_id() const { return racy_load(space.root.file_id); }

  Account account;
  Segment rows;
  Progress load_progress;
  FileSpace space;
  LogState log;
  Backlog backlog;
  LoadState loading;

  // Held to open the table, and for a pass. The root changes only under both this gate and the load
  // gate, except that a writer may begin a strand.
  Gate sort_gate{"MmrelSort", LockRank::kSortGate};
  std::atomic<OpenState> open_state{OpenState::kClosed};
  // Set under both gates. Cleared when the file is opened after a promotion.
  std::atomic<Mirror*> mirror{nullptr};
  // False for a temporary file, and for one that its transaction may yet roll back.
  std::atomic<bool> is_visible_to_all{false};
  // The table is about to be freed, so a pass should stop.
  std::atomic<bool> is_being_dropped{false};
};

Seconds seconds_now();

// The sequence number of the next batch. The file must be open.
inline uint64_t end_of_log(const StoredTable& table) { return table.log.next_sequence; }

// Allocates a page to be written from scratch: a free page, or a new one. The caller holds the lock
// on the file's space.
PageNumber take_page(const TableFile& file, FileSpace& space);

// Gives an open file a page for each block that the TIDs of this many partitions can name, here and
// wherever the WAL is replayed. The server and its tools take the file's size for the range of
// TIDs.
void cover_partitions(const TableFile& file, StoredTable& table, size_t partitions);

// Marks an open file as having the current format, before it gets records that older formats lack.
// The caller holds the sort gate.
void raise_format_version(const TableFile& file, StoredTable& table);

}  // namespace mmrel
