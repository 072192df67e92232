// One transaction's KEY SHARE and SHARE locks in one table, and the level at which it takes them.
//
// A transaction starts with the relation lock, unless writers have recently had to de-escalate
// relation locks on this table. It escalates again once it has taken many row locks, and that
// number doubles each time.
#pragma once

#include "mmrel/pg/tid.h"
#include "mmrel/table/table.h"

namespace mmrel {

class SharedLocks {
 public:
  explicit SharedLocks(Table& table) : table_(table) {}

  // Puts the lock into the read set. False if the caller has to lock the row itself, through a
  // LockRequest.
  bool try_lock(VersionId version, LockMode mode, CommandId command);

  // Whether another transaction's relation lock may conflict with this mode. The caller holds the
  // latch of the row that it wants.
  bool others_may_conflict(LockMode mode) const {
    assert(lock_order::holds_latch());
    return table_.locks.relation_lock.may_conflict_with(mode, reads_);
  }
  void de_escalate_others(LockMode mode);

  bool has_relation_lock() const { return reads_ != nullptr && reads_->is_listed(); }
  // Afterwards all this transaction's locks are on their rows.
  void de_escalate_own();

  // Called when the transaction, or the subtransaction that made this object, has ended.
  void release();

 private:
  static constexpr size_t kRowLocksBeforeEscalation = 256;

  Table& table_;
  ReadSet* reads_ = nullptr;
  size_t row_locks_ = 0;
  size_t escalates_at_ = kRowLocksBeforeEscalation;
};

}  // namespace mmrel
