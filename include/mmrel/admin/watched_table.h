// Tables as the views see them: for anyone, without an error, and without loading anything.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

// Holds a lock on an mmrel table. Unlike most, this object may be alive across an error: the abort
// does the destructor's work.
class WatchedTable {
 public:
  explicit WatchedTable(Oid relation);
  static WatchedTable of_index(Oid index);
  ~WatchedTable();
  WatchedTable(const WatchedTable&) = delete;
  WatchedTable& operator=(const WatchedTable&) = delete;

  // False for what is not an mmrel table, or no longer, and for another session's temporary table.
  bool exists() const { return relation_ != nullptr; }
  // Null unless it exists and is registered.
  Table* shared() const { return shared_; }

 private:
  Relation relation_;
  Table* shared_ = nullptr;
};

}  // namespace mmrel
