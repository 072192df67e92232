// Frees the memory of the tables, indexes and databases that DDL removes.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "tcop/utility.h"
}

namespace mmrel {

// For the object access hook. The memory is freed when the drop commits.
void free_memory_of_dropped_object(ObjectAccessType access, Oid catalog, Oid oid, int column,
                                   void* details);

// Runs a utility statement, and finishes the drops that commit partway through their statement:
// DROP INDEX CONCURRENTLY, and dropping or moving a database.
void watch_drops(const Node* statement, ProcessUtilityContext context, Work run);

}  // namespace mmrel
