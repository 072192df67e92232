// Building an index from its saved order, without a sort: Aoki's recycling.
//
// The index is opened partly loaded, with entries only for the rows that were added since the order
// was saved, and searches read both those entries and the order. Once the table is in memory, the
// order is merged into the index.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Loads only the partitions that have gained rows since the order was saved. The index must be
// empty, and not yet in use. Returns false, with the index untouched, if its dictionary is damaged.
bool open_partly_loaded(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                        const SavedOrder& order);

// Loads the table if necessary, and merges the whole order. If the order turns out to be damaged or
// out of date, the rows are sorted instead. Progress is kept if this is cancelled.
void finish_loading(Relation index, TableIndex& shared);

// Whether the index is partly loaded and a merge can start: its table is in memory, nobody is
// merging, and there is room for its entries.
bool is_ready_to_merge(const TableIndex& shared);

// If is_ready_to_merge and no other process has the entries lock, merges all of a small order or a
// short part of a large order. Returns whether the index is fully loaded.
bool try_to_finish_loading(Relation index, TableIndex& shared);

}  // namespace mmrel
