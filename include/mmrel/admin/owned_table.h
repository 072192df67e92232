// Opening the table that an administrative function is given.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Raises an error unless the user owns the relation and this session can read it.
Relation open_owned_relation(Oid oid, LOCKMODE mode);
// The same, and the relation must be an mmrel table.
Relation open_owned_table(Oid oid, LOCKMODE mode);

}  // namespace mmrel
