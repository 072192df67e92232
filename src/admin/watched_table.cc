#include "mmrel/admin/watched_table.h"

#include "mmrel/access/table/method.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/relation.h"
#include "catalog/index.h"
}

namespace mmrel {

// Other sessions' temporary tables are left out, because a session empties its own without waiting
// for a lock.
WatchedTable::WatchedTable(Oid relation) : relation_(try_relation_open(relation, AccessShareLock)) {
  if (relation_ == nullptr) return;
  if (is_mmrel(relation_) && !RELATION_IS_OTHER_TEMP(relation_)) {
    shared_ = find_table(FileKey::of(relation_));
  } else {
    relation_close(std::exchange(relation_, nullptr), AccessShareLock);
  }
}

WatchedTable WatchedTable::of_index(Oid index) {
  return WatchedTable(IndexGetRelation(index, true));
}

WatchedTable::~WatchedTable() {
  if (relation_ != nullptr) relation_close(relation_, AccessShareLock);
}

}  // namespace mmrel
