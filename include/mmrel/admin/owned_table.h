// The argument of a function that works on a table.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Raises an error unless the user owns it and can reach it.
Relation open_owned_relation(Oid oid, LOCKMODE mode);
// It has to be an mmrel table too.
Relation open_owned_table(Oid oid, LOCKMODE mode);

}  // namespace mmrel
