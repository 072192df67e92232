// The worker that finishes the work on an index which statements have begun: building it after a
// restart, merging its saved order, and catching up on a standby.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// An index of the table that a statement has left unfinished, or whose saved order can be merged.
// InvalidOid if there is none.
Oid claim_index_load(Table& table);

}  // namespace mmrel
