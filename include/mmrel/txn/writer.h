// What one transaction keeps while it changes one table: above all, redo records that are not in
// the log yet. They are appended when they have grown large, and before commit or prepare.
#pragma once

#include "mmrel/txn/shared_locks.h"

namespace mmrel {

// Makes the file of a temporary table as long as its TIDs need. Nothing is ever written there.
void cover_temporary_partitions(SMgrRelation file, size_t partitions);

// What the catalog says about how a table's rows are written.
struct WriteRules {
  const Layout* layout;
  ColumnSet indexed;     // a change to one of these moves the row
  ColumnSet keys;        // and to one of these, needs LockMode::kExclusive
  ColumnSet summarized;  // and to one of these, only widens a summary such as BRIN's
};

class Writer {
 public:
  Writer(Relation relation, Table& table);

  Table& table() const { return table_; }
  // Null for a temporary table.
  LogBuffer* records() { return logged_ ? &records_ : nullptr; }
  // Signs a record that is about to be added.
  Author author(Xid xid, BatchKind kind = BatchKind::kTransactional);

  // To be called after each change to a row, with no latch held.
  void finish_change(Relation relation);
  void flush_if_due();
  void flush();
  // Logs that a partition starts anew. This cannot wait, as others may commit rows in it first.
  void log_open(Relation relation, PartitionId partition, const Layout& layout);

  WriteRules rules{};
  SharedLocks shared_locks;
  Vector<std::byte> key_buffer{memory_in(TopTransactionContext)};
  // If that subtransaction aborts, it may give up the lock that keeps the table.
  const SubTransactionId made_in = GetCurrentSubTransactionId();

 private:
  Table& table_;
  TableFile file_;
  bool logged_;
  LogBuffer records_;
  Xid newest_xid_ = InvalidTransactionId;
  size_t changes_ = 0;
};

}  // namespace mmrel
