// What all backends share of one table: its file, its rows and its indexes.
//
// A table belongs to a file, not to a relation: TRUNCATE and rewrites give a relation another file
// and may be rolled back. A lock on the relation keeps the table, and a lock on an index the index.
#pragma once

#include <boost/intrusive/set_hook.hpp>

#include "mmrel/index/row_index.h"
#include "mmrel/kernel/links.h"
#include "mmrel/recovery/order_file.h"
#include "mmrel/recovery/stored_table.h"
#include "mmrel/recovery/wal.h"
#include "mmrel/storage/relation_lock.h"
#include "mmrel/storage/row_set.h"

namespace mmrel {

struct FileKey {
  Oid database;
  Oid tablespace;
  Oid number;
  int backend;  // the owner of a temporary file

  static FileKey of(Relation table, const Locator& locator) {
    return {database_of(locator), tablespace_of(locator), number_of(locator), table->rd_backend};
  }
  static FileKey of(Relation table) { return of(table, locator_of(table)); }
  static FileKey of(const Locator& locator) {
    return {database_of(locator), tablespace_of(locator), number_of(locator), -1};
  }
  Locator locator() const { return locator_at(tablespace, database, number); }
  bool is_temporary() const { return backend >= 0; }
  auto operator<=>(const FileKey&) const = default;
};

// REINDEX gives an index another file, and pg_repack gives a file to another index. The entries in
// memory are good only for the pair.
struct IndexKey {
  Oid oid;
  Oid file;

  static IndexKey of(Relation index) {
    return {RelationGetRelid(index), number_of(locator_of(index))};
  }
  bool operator==(const IndexKey&) const = default;
};

// Unlike an address or an OID, it is never used for a second index.
enum class IndexSerial : uint64_t {};

class Table;

// How an index's entries were put in order.
enum class Provenance : uint8_t { kRows, kSavedOrder, kRecycled };

// What tells when an index's order is to be saved.
struct OrderUpkeep {
  std::atomic<bool> is_saved{false};
  std::atomic<uint64_t> turnover{0};  // the table's, as far as the saved order has it
  std::atomic<Seconds> last_try{0};
  std::atomic<uint32_t> failures{0};
};

// How far the saved order has been merged into a partial index.
struct MergeState {
  std::optional<RowSet> rows_left;  // nothing until the first step
  size_t next_block = 0;
  bool is_inside_step = false;  // so an error has left that step half done
};

struct TableIndex {
  TableIndex(IndexKey index, const ColumnSet& used, Table& of, const KeySource& source,
             Structure structure, Handover handover);

  Table& table;
  IndexKey key;
  IndexSerial serial{};
  ColumnSet columns;  // all that the key and the predicate depend on
  bool built = false;
  TableIndex* next = nullptr;

  // A partial index is sure to have entries only for the rows that do not predate `order`, which
  // has the others. It becomes whole once those are merged in, and never partial again.
  std::atomic<bool> partial{false};
  SavedOrder order{};
  Gate merge_gate{"MmrelIndexMerge"};
  std::atomic<bool> is_merging{false};
  MergeState merge;           // under the gate
  Seconds next_merge_at = 0;  // the recovery processor's own

  // On a standby, the rows that have come to belong in the index since it was listed. Those
  // from `indexed_count` on have no entry yet. Under the table's sweep lock.
  Vector<RowId> replayed_rows{arena_memory()};
  size_t indexed_count = 0;
  std::atomic<bool> lags{false};

  Progress progress;
  OrderUpkeep upkeep;
  std::atomic<Provenance> provenance{Provenance::kRows};
  size_t patched_rows = 0;
  size_t translation_bytes = 0;

  RowIndex entries;
};

// The links of a foreign key, which belong to its child table.
struct TableLinks {
  TableLinks(Oid foreign_key, const Segment& children) : constraint(foreign_key), links(children) {}

  Oid constraint;
  TableLinks* next = nullptr;
  Links links;
};

enum class RowOrder : uint8_t { kKept, kAny };

class Table : public StoredTable,
              public boost::intrusive::set_base_hook<
                  boost::intrusive::link_mode<boost::intrusive::normal_link>> {
 public:
  Table(Arena& arena, Relation relation);
  ~Table();
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  // An index is listed from the start of its build until its drop commits, so the list can hold
  // indexes that a transaction does not see, and several of one OID, the newest first.
  void add_index(TableIndex& index);
  void mark_built(TableIndex& index);
  // Does nothing, and returns false, if another index of the same key is built.
  bool mark_built_unless_rivalled(TableIndex& index);
  TableIndex* find_built_index(IndexKey wanted);
  // Runs work that adds entries to a built index, in a new memory context. No sweep begins
  // meanwhile.
  void merge_into(TableIndex& index, Work work);
  // Does nothing if the index is not listed.
  void drop_index(IndexSerial serial);
  void drop_built_indexes(Oid oid);
  // Frees the set's memory, and has the recovery processor drop it from the file.
  void retire_key_set(KeySetId id);

  // `visit` runs under a latch.
  template <typename Visit>
  void for_each_index(Visit visit) {
    const std::lock_guard guard(index_latch_);
    for (TableIndex* index = indexes_; index != nullptr; index = index->next) visit(*index);
  }
  // The same for the newest built index of an OID. For a caller who has no lock on the index.
  template <typename Visit>
  void with_built_index(Oid oid, Visit visit) {
    const std::lock_guard guard(index_latch_);
    if (const TableIndex* index = first_built(oid)) visit(*index);
  }
  // For the holder of the sweep lock, under which the list does not change.
  TableIndex* first_index() const { return indexes_; }

  // These give null if there are none, or if memory is full.
  Links* find_links(Oid constraint);
  Links* find_or_add_links(Oid constraint);
  size_t link_bytes();
  // The caller's lock keeps all others off the relation.
  void drop_links(Oid constraint);

  void recover_all();
  Partition& need(Partition& partition) {
    if (partition.absent()) recover(partition.id());
    return partition;
  }
  // Requests the partitions of rows that a scan is about to read. Returns how many rows at the
  // start, at least one, are in memory. It waits only if there would be none.
  size_t await(std::span<RowId> coming, RowOrder order);
  void await_all(std::span<RowId> coming) {
    while (!coming.empty()) coming = coming.subspan(await(coming, RowOrder::kAny));
  }

  // Standbys hear of pruning only when they have to: before a slot or a tag is used again, and
  // before an order is saved that lacks the rows.
  void note_pruned(Xid horizon);
  void announce(News news);
  // Precedes any change. Only the first call since the table was opened, or the server promoted,
  // has work to do.
  void start_writing(Relation relation);

  FileKey key;  // changes only for a temporary table
  // For those who have no relation to ask. The name may be out of date.
  TableFile file;
  Oid relation_oid;  // likewise
  std::atomic<uint32_t> pins{0};
  // The processor's own.
  Seconds retry_at = 0;
  bool is_known_not_to_fit = false;

  RelationLock relation_lock{rows};
  // Transactions before this one start with row locks, because a writer has just been hindered.
  std::atomic<Xid> row_locks_until{InvalidTransactionId};

  // Held to sweep the native indexes and to free slots. Listing or dropping an index, and starting
  // a merge, wait for it.
  LWLock sweep_lock;
  // The next xid at the time of the last sweep, while slots that it retired are still in use.
  std::atomic<Xid> retired_at{InvalidTransactionId};
  // The table's relation, while its writers want it swept: by a worker, or at commit if it is
  // temporary.
  std::atomic<Oid> awaits_sweeper{InvalidOid};
  std::atomic<size_t> uncounted_reclaims{0};

  // An index that a statement has failed to load, or to bring up to date, and leaves to a worker.
  std::atomic<Oid> awaits_index_loader{InvalidOid};
  // That worker holds this while it has an index's entries locked. Others wait here and not for
  // that lock, since the server would cancel the worker for them.
  Gate index_loader_gate{"MmrelIndexLoad"};
  // Predicate locks name versions by their tags, which files before format 3 do not keep.
  std::atomic<bool> may_have_stale_read_locks{true};

 private:
  void recover(PartitionId id);
  TableIndex* first_built(Oid oid) const;
  TableIndex* built_index(IndexKey wanted) const;
  TableLinks*& place_of_links(Oid constraint);

  std::atomic<bool> is_written_{false};
  // The latest that rows were pruned to, until standbys have been told to do the same.
  std::atomic<Xid> pruned_horizon_{InvalidTransactionId};
  std::atomic<Xid> announced_horizon_{InvalidTransactionId};
  Latch index_latch_;  // for both lists
  TableIndex* indexes_ = nullptr;
  TableLinks* links_ = nullptr;
};

}  // namespace mmrel
