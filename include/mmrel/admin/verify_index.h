// Checks that a native index holds exactly its table's rows, each where its key belongs.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// The caller holds a ShareLock on the table, to keep writers out. Raises an error at the first
// fault.
void verify_index(Relation relation, Relation index);

}  // namespace mmrel
