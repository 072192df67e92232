// Saving the order of a native index, and judging whether a saved one can be trusted.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

// Does nothing unless the index is whole and in memory, and has changed since its order was saved.
// The caller has locked both relations.
void save_order(Relation relation, Relation index);

// Nothing if there is none, or it is of another file or of other circumstances.
std::optional<SavedOrder> find_saved_order(Relation relation, Relation index, Table& table);

// In the current memory context.
std::span<OrderEntry> list_order(RowIndex& entries);

}  // namespace mmrel
