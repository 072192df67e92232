// The worker that shrinks a table's file when half of it is needless.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// The table's relation if its file is due to shrink, or else InvalidOid.
Oid claim_shrink(Table& table);

}  // namespace mmrel
