// Saving the order of a native index, and checking whether a saved order is still usable.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Does nothing unless the index is fully loaded, and has changed since its order was saved. The
// caller must have locked both relations.
void save_order(Relation relation, Relation index);

// Returns nothing if there is no saved order, or if it was saved for another table file or under
// another server or collation version.
std::optional<SavedOrder> find_saved_order(Relation relation, Relation index, Table& table);

}  // namespace mmrel
