// The argument of a function that works on a table.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Raises an error unless it is an mmrel table that the user owns and can reach.
Relation open_owned_table(Oid oid, LOCKMODE mode);

}  // namespace mmrel
