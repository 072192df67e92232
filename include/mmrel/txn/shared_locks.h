// One transaction's KEY SHARE and SHARE locks in one table, and the level at which it takes them.
//
// It starts with the relation lock, unless writers have lately had to de-escalate that. Once it has
// taken many row locks it escalates again, and after each de-escalation it waits twice as long.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/txn/table.h"

namespace mmrel {

class SharedLocks {
 public:
  explicit SharedLocks(Table& table) : table_(table) {}

  // False if the row has to be claimed and locked itself.
  bool try_lock(VersionId version, LockMode mode, CommandId command);

  // For a writer, under its row's latch.
  bool others_stand_against(LockMode mode) const {
    return table_.relation_lock.stands_against(mode, reads_);
  }
  void de_escalate_others(LockMode mode);

  bool has_relation_lock() const { return reads_ != nullptr && reads_->is_listed(); }
  // Afterwards all this transaction's locks are on their rows.
  void de_escalate_own();

  // For when the transaction, or the subtransaction that made this object, has ended.
  void release();

 private:
  static constexpr size_t kRowLocksBeforeEscalation = 256;

  Table& table_;
  ReadSet* reads_ = nullptr;
  size_t row_locks_ = 0;
  size_t escalates_at_ = kRowLocksBeforeEscalation;
};

}  // namespace mmrel
