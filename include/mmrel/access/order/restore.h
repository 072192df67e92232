// Building an index from its saved order, without a sort: Aoki's recycling.
//
// The index is opened partial, with entries only for the rows that have come since the order was
// saved, and is searched together with that order. Once the table is in memory the two are merged.
#pragma once

#include "mmrel/access/index/build.h"

namespace mmrel {

// Recovers only the partitions that have taken rows since. The index is empty, and is not in use.
void open_partial(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                  const SavedOrder& order);

// Loads the table if need be. If the order turns out to be unfit, the rows are sorted instead. What
// has been merged stays if this is cancelled.
void make_whole(Relation index, TableIndex& shared);

// Whether the index is partial, though its table is in memory and there is room for its entries.
bool is_ready_to_merge(const TableIndex& shared);

// If it is, and nobody else is at it, merges a small order, or a short stretch of a large one.
// Returns whether the index is whole.
bool try_to_make_whole(Relation index, TableIndex& shared);

}  // namespace mmrel
