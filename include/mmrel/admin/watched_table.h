// Access to a table for the monitoring views: it needs no privilege, raises no error, and loads
// nothing.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Holds a lock on an mmrel table. As an exception to the rule in pg/server.h, this object may be
// alive across an error, because the abort does the destructor's work.
class WatchedTable {
 public:
  explicit WatchedTable(Oid relation);
  static WatchedTable of_index(Oid index);
  ~WatchedTable();
  WatchedTable(const WatchedTable&) = delete;
  WatchedTable& operator=(const WatchedTable&) = delete;

  // False if the relation is gone, is not an mmrel table, or is another session's temporary table.
  Relation relation() const { return relation_; }
  bool exists() const { return relation_ != nullptr; }
  // Null unless the table exists and is registered.
  Table* shared() const { return shared_; }

 private:
  Relation relation_;
  Table* shared_ = nullptr;
};

}  // namespace mmrel
