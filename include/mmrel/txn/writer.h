// What one transaction keeps while it changes one table: above all, redo records that are not in
// the log yet. They are appended when they have grown large, and before commit or prepare.
#pragma once

#include "mmrel/recovery/append.h"
#include "mmrel/txn/shared_locks.h"

namespace mmrel {

// Makes the file of a temporary table as long as its TIDs need. Nothing is ever written there.
void cover_temporary_partitions(SMgrRelation file, size_t partitions);

// Lists of a transaction's tables have room for this many before they allocate.
inline constexpr size_t kUsualTableCount = 8;

// Makes passes over the table's log, under the horizon of its database, until it is short. Does
// nothing if another process is making one.
void sort_backlog(Relation relation, Table& table);

// What the catalog says about how a table's rows are written.
struct WriteRules {
  const Layout* layout;
  ColumnSet indexed;     // a change to one of these columns moves the row
  ColumnSet keys;        // a change to one of these needs LockMode::kExclusive
  ColumnSet summarized;  // a change to one of these only widens a summary such as BRIN's
};

class Writer {
 public:
  Writer(Relation relation, Table& table);

  Table& table() const { return table_; }
  // Null for a temporary table.
  LogBuffer* records() { return logged_ ? &records_ : nullptr; }
  // Returns the author of a record that is about to be added, and notes its xid.
  Author author(Xid xid, BatchKind kind = BatchKind::kTransactional);

  // To be called after each change to a row, with no latch held.
  void finish_change(Relation relation);
  void flush_if_due();
  void flush();
  // Flushes writers of different tables together, in as few WAL records as possible.
  static void flush_all(std::span<Writer* const> writers);
  // Logs that a partition starts empty. The record is appended at once, because other transactions
  // may commit rows in the partition before this one commits.
  void log_open(Relation relation, PartitionId partition, const Layout& layout);

  // Whether the transaction has made many changes, some of them in this subtransaction or a later
  // one.
  bool has_large_change_since(SubTransactionId scope) const { return large_change_in_ >= scope; }

  // The file that the table had when the writer was made.
  const FileKey key;
  WriteRules rules{};
  SharedLocks shared_locks;
  Vector<std::byte> key_buffer{memory_in(TopTransactionContext)};
  // If this subtransaction aborts, it may release the lock that keeps the table from being freed.
  const SubTransactionId created_in = GetCurrentSubTransactionId();

 private:
  Table& table_;
  TableFile file_;
  bool logged_;
  LogBuffer records_;
  Xid newest_xid_ = InvalidTransactionId;
  size_t changes_ = 0;
  SubTransactionId large_change_in_ = InvalidSubTransactionId;
};

}  // namespace mmrel
