// The movable blocks of a table and its indexes, and how many of them are in the swap file.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Offers the blocks of the table's rows, native indexes and key sets.
void offer_blocks(Table& table, Mover& mover);

// These visit every block's control block, and take no latch of it.
size_t evicted_bytes_of(Segment& rows);
size_t evicted_bytes_of(RowIndex& entries);
size_t evicted_bytes_of(Table& table);

// Evicted large values keep their memory while they may have readers. This waits a little for those
// to end. The caller holds no latch.
void await_replaced_values(Arena& arena);

// Has the evictor bring the table's blocks back to memory, for as long as it finds room. Returns
// whether they are all there.
bool fetch_evicted(Table& table);

}  // namespace mmrel
