// Building a native index from its table: for CREATE INDEX, and on first use after a restart.
#pragma once

#include "mmrel/access/index/keys.h"
#include "mmrel/access/index/native.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/table/table.h"

namespace mmrel {

IndexBuildResult* build_native(Relation relation, Relation index, IndexInfo* info);
// Builds the index if it is not in memory. If it is built from a saved order, it is left partly
// loaded.
TableIndex& load_index(Relation relation, Relation index);

// Whether the entries can be made straight from the slots, with no expression evaluated.
inline bool reads_fields(const RowIndex& entries, const IndexInfo* info) {
  return !entries.keeps_keys() && entries.stored() == nullptr && info->ii_Predicate == NIL &&
         !info->ii_Concurrent;
}

// Appends an item, without a code, for each row that belongs in the index. Returns the number of
// the table's current rows.
double list_items(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                  ItemSpool& items);

// Calls visit(row, keys, nulls, current) for each row that belongs in the index.
template <typename Visit>
double for_each_indexed_row(Relation relation, Relation index, IndexInfo* info, Visit visit) {
  const IndexBuildCallback callback = [](Relation /*index*/, ItemPointer tid, Datum* keys,
                                         bool* nulls, bool current, void* function) {
    (*static_cast<Visit*>(function))(version_at(*tid).row, keys, nulls, current);
  };
  return table_index_build_scan(relation, index, info, false, true, callback, &visit, nullptr);
}

// For NativeMethod::find_all_rows. has_entry(row, keys, nulls) searches the index.
template <typename HasEntry>
std::optional<size_t> count_rows_with_entries(const OpenIndex& open, HasEntry has_entry) {
  size_t rows = 0;
  bool has_all = true;
  for_each_indexed_row(open.table, open.index, BuildIndexInfo(open.index),
                       [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
                         if (!current) return;
                         has_all = has_all && has_entry(row, keys, nulls);
                         rows++;
                       });
  return has_all ? std::optional(rows) : std::nullopt;
}

}  // namespace mmrel
