// Building a ttree index from its table: for CREATE INDEX, and on first use after a restart.
#pragma once

#include "mmrel/access/values.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/txn/table.h"

extern "C" {
#include "catalog/index.h"
}

namespace mmrel {

// Builds the index if it is not in memory.
TableIndex& load_index(Relation relation, Relation index);

IndexBuildResult fill_index(Relation relation, Relation index, IndexInfo* info, RowIndex& entries);

inline std::optional<FieldRef> make_ref(RowIndex& entries, Relation index, RowId row,
                                        const Datum* keys, const bool* nulls) {
  if (!entries.keeps_keys()) return entries.make_ref(row, {});
  return entries.make_ref(
      row, values_of(RelationGetDescr(index), IndexRelationGetNumberOfKeyAttributes(index), keys,
                     nulls));
}

// Calls visit(row, keys, nulls, current) for each row that belongs in the index.
template <typename Visit>
double for_each_indexed_row(Relation relation, Relation index, IndexInfo* info, Visit visit) {
  const IndexBuildCallback callback = [](Relation /*index*/, ItemPointer tid, Datum* keys,
                                         bool* nulls, bool current, void* function) {
    (*static_cast<Visit*>(function))(version_at(*tid).row, keys, nulls, current);
  };
  return table_index_build_scan(relation, index, info, false, false, callback, &visit, nullptr);
}

}  // namespace mmrel
