// The native indexes of one table that are in memory. Thread-safe.
//
// An index is listed from the start of its build until its drop commits. So the list can hold
// indexes that a transaction does not see, and several of one OID, the newest first.
#pragma once

#include "mmrel/pg/lightweight_lock.h"
#include "mmrel/table/table_index.h"

namespace mmrel {

class IndexList {
 public:
  // Adding or dropping an index, and starting a merge, wait for the table's sweep lock.
  IndexList(Account& account, LightweightLock& sweep_lock)
      : account_(account), sweep_lock_(sweep_lock) {}
  ~IndexList();
  IndexList(const IndexList&) = delete;
  IndexList& operator=(const IndexList&) = delete;

  // The list takes ownership of the index, which must have been allocated from the list's account.
  void add(TableIndex& index);
  void mark_built(TableIndex& index);
  // Does nothing, and returns false, if another index of the same key is built.
  bool mark_built_if_first(TableIndex& index);
  TableIndex* find_built(IndexKey wanted);

  // Runs work that adds entries to a built index, in a new memory context. A sweep waits meanwhile.
  void merge_into(TableIndex& index, Work work);

  // Does nothing if the index is not listed.
  void drop(IndexSerial serial);
  void drop_built(Oid oid);
  // Nobody else may be using the table.
  void drop_all();

  // `visit` runs under a latch.
  template <typename Visit>
  void for_each(Visit visit) {
    const std::lock_guard guard(latch_);
    for (TableIndex* index = first_; index != nullptr; index = index->next) visit(*index);
  }

  // Calls visit(index) for each index, with no latch held. A drop waits meanwhile and cannot be
  // cancelled, so `visit` must not raise an error or take long.
  template <typename Visit>
  void for_each_pinned(Visit visit) {
    for (IndexSerial last{}; TableIndex* index = pin_first_after(last); index->pins--) {
      last = index->serial;
      visit(*index);
    }
  }

  // Calls `visit`, under the latch, for the newest built index with this OID, if any. For a caller
  // that has no lock on the index.
  template <typename Visit>
  void with_built(Oid oid, Visit visit) {
    const std::lock_guard guard(latch_);
    if (TableIndex* index = first_built(oid)) visit(*index);
  }

  // The list does not change while the sweep lock is held, so its holder needs no latch.
  TableIndex* first() const {
    assert(sweep_lock_.is_held());
    return first_;
  }

 private:
  TableIndex* pin_first_after(IndexSerial serial);
  TableIndex* first_built(Oid oid) const;
  TableIndex* built_index(IndexKey wanted) const;

  Account& account_;
  LightweightLock& sweep_lock_;
  RankedLatch<LockRank::kIndexList> latch_;
  TableIndex* first_ = nullptr;
};

}  // namespace mmrel
