// Building a native index from its table: for CREATE INDEX, and on first use after a restart.
#pragma once

#include "mmrel/access/index/keys.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/txn/table.h"

namespace mmrel {

IndexBuildResult* build_native(Relation relation, Relation index, IndexInfo* info);
// Builds the index if it is not in memory. From a saved order, that leaves it partial.
TableIndex& load_index(Relation relation, Relation index);

// An entry on its way into an index. No slot is freed during a build, so the reference stays good.
struct BuildItem {
  uint64_t code;  // as in an OrderEntry
  uint64_t row : 62;
  uint64_t current : 1;   // not ended, so it counts for uniqueness
  uint64_t decisive : 1;  // no other key has this prefix
  FieldRef ref;
};

// For BuildItems and OrderEntries. It has no branch, which a sort would mispredict.
struct ByCodeAndRow {
  template <typename T>
  bool operator()(const T& a, const T& b) const {
    return (static_cast<uint128>(a.code) << 64 | a.row) <
           (static_cast<uint128>(b.code) << 64 | b.row);
  }
};

// Whether a build looks for duplicate keys.
enum class Uniqueness : uint8_t { kTrusted, kChecked };

inline Uniqueness uniqueness_of(const IndexInfo* info) {
  return info->ii_Unique ? Uniqueness::kChecked : Uniqueness::kTrusted;
}

// Whether the entries can be made straight from the slots, with no expression evaluated.
inline bool reads_fields(const RowIndex& entries, const IndexInfo* info) {
  return !entries.keeps_keys() && entries.stored() == nullptr && info->ii_Predicate == NIL &&
         !info->ii_Concurrent;
}

// Adds an item without a code for each row that belongs in the index. Returns the number of the
// table's current rows.
double list_items(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                  Vector<BuildItem>& items);

// Calls visit(row, keys, nulls, current) for each row that belongs in the index.
template <typename Visit>
double for_each_indexed_row(Relation relation, Relation index, IndexInfo* info, Visit visit) {
  const IndexBuildCallback callback = [](Relation /*index*/, ItemPointer tid, Datum* keys,
                                         bool* nulls, bool current, void* function) {
    (*static_cast<Visit*>(function))(version_at(*tid).row, keys, nulls, current);
  };
  return table_index_build_scan(relation, index, info, false, true, callback, &visit, nullptr);
}

}  // namespace mmrel
