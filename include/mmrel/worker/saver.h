// The worker that saves the order of an index.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// An index of the table whose order is due to be saved, or InvalidOid. Records the attempt.
Oid claim_save(Table& table);

}  // namespace mmrel
